// A tile's traces, drawn as on a monitor: a bar sweeps over the old ones, so a frame paints only a sliver.

import { Canvas } from "./canvas.js";
import { Excerpt } from "./excerpt.js";
import { Playhead } from "./playhead.js";
import { SNUG, Scale } from "./scale.js";

const SECONDS = 6; // across the tile
const BAR = 0.2; // s wiped ahead of the pen
const LEAST_MOVE = 1.5; // px; a browser copies the whole of a canvas that has changed, however little
const LABEL_BAND = 16; // px
const LABEL_REACH = 0.2; // s; a label's half width, at most
const ECG_SHARE = 0.64; // of the height, when a pulse wave lies beneath
const SQUARES = 10;

export class Sweep {
  #channels;
  #excerpt;
  #scales = new Map();
  #playhead = new Playhead();
  #canvas = new Canvas("Live trace", () => (this.#painted = null));
  #painted = null; // the time up to which the canvas is right

  constructor(channels) {
    this.#channels = channels;
    this.#excerpt = new Excerpt(channels, 2 * SECONDS);
    this.element = this.#canvas.element;
  }

  add(item) {
    this.#excerpt.add(item);
    const end = this.#excerpt.end;
    this.#playhead.reach(end);
    for (const [channel, trace] of this.#excerpt.traces) {
      if (!this.#scales.has(channel))
        this.#scales.set(channel, new Scale(this.#channels[channel], SQUARES, SNUG));
      if (this.#scales.get(channel).fit(trace.range(end - SECONDS, end), end)) this.#painted = null;
    }
    // Beats are decided after the pen has passed them, and one channel may arrive behind the other.
    for (const { time } of item.beats) this.#repaint(time - LABEL_REACH, time + LABEL_REACH);
    for (const { start } of item.waveform) this.#repaint(start, end);
  }

  #repaint(start, end) {
    if (this.#painted === null) return;
    this.#paint(Math.max(start, this.#painted - SECONDS + BAR), Math.min(end, this.#painted));
  }

  draw() {
    const time = this.#playhead.time;
    const painted = this.#painted ?? -Infinity;
    if (!this.#canvas.width || ((time - painted) / SECONDS) * this.#canvas.width < LEAST_MOVE) return;
    const from = Math.max(painted, time - SECONDS + BAR);
    this.#columns(time, time + BAR, () => {});
    this.#paint(from, time);
    this.#painted = time;
  }

  #paint(start, end) {
    const canvas = this.#canvas;
    const isEcg = (channel) => this.#channels[channel].kind === "ecg";
    const lanes = [...this.#excerpt.traces].sort(([a], [b]) => isEcg(b) - isEcg(a));
    const room = canvas.height - LABEL_BAND;
    const upper = lanes.length > 1 ? room * ECG_SHARE : room;
    const margin = (3 * SECONDS) / canvas.width; // the line is wider than its samples
    this.#columns(start, end, (x) => {
      lanes.forEach(([channel, trace], lane) => {
        const scale = this.#scales.get(channel);
        const y = lane ? scale.y(LABEL_BAND + upper, room - upper) : scale.y(LABEL_BAND, upper);
        const path = (context) => trace.path(context, start - margin, end + margin, x, y);
        canvas.stroke(this.#channels[channel].kind, 1.4, path);
      });
      for (const { time, label } of this.#excerpt.beats) {
        if (time < start - LABEL_REACH || time > end + LABEL_REACH) continue;
        canvas.text(label, label, x(time), LABEL_BAND / 2 + 1, { align: "center", bold: label !== "N" });
      }
    });
  }

  /** Wipe the whole device pixels from `start` to `end` and call `draw(x)` inside them, once for each lap. */
  #columns(start, end, draw) {
    const canvas = this.#canvas;
    for (let lap = Math.floor(start / SECONDS); start < end && lap * SECONDS < end; lap++) {
      const x = (time) => (time / SECONDS - lap) * canvas.width;
      const left = Math.floor(x(start) * canvas.ratio) / canvas.ratio;
      const width = Math.ceil(x(end) * canvas.ratio) / canvas.ratio - left;
      canvas.context.clearRect(left, 0, width, canvas.height);
      canvas.within(left, 0, width, canvas.height, () => draw(x));
    }
  }
}
