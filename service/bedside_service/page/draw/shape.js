// The waveform of one beat, on a card.

import { Canvas } from "./canvas.js";

const PADDING = 6; // px
const GRID_SECONDS = 0.2;
const GRID_MILLIVOLTS = 0.5;
const MAX_GRID_LINES = 20; // more, and the signal is not in mV

export class Shape {
  #shown = null;
  #canvas = new Canvas("Waveform of the beat", () => this.#shown && this.draw(...this.#shown));
  element = this.#canvas.element;

  /** Cards share `range`, so that their heights can be compared. */
  draw(beat, range) {
    this.#shown = [beat, range];
    const canvas = this.#canvas;
    const { waveform, fs, offset } = beat;
    canvas.clear();
    if (!waveform.length) {
      return canvas.text("muted", "No usable ECG", canvas.width / 2, canvas.height / 2, { align: "center" });
    }
    const [low, high] = [Math.min(range[0], ...waveform), Math.max(range[1], ...waveform)];
    const seconds = (waveform.length - 1) / fs;
    const x = (time) => ((time - offset) / seconds) * canvas.width;
    const y = (value) => PADDING + ((high - value) / (high - low)) * (canvas.height - 2 * PADDING);
    for (let line = Math.ceil(offset / GRID_SECONDS); line * GRID_SECONDS < offset + seconds; line++) {
      canvas.box("grid", Math.round(x(line * GRID_SECONDS)), 0, 1, canvas.height);
    }
    if (high - low < MAX_GRID_LINES * GRID_MILLIVOLTS) {
      for (let line = Math.ceil(low / GRID_MILLIVOLTS); line * GRID_MILLIVOLTS <= high; line++) {
        canvas.box("grid", 0, Math.round(y(line * GRID_MILLIVOLTS)), canvas.width, 1);
      }
    }
    canvas.stroke("ecg", 1.6, (context) =>
      waveform.forEach((value, i) => context.lineTo(x(offset + i / fs), y(value))),
    );
  }
}
