// A stretch of a recording: its traces, beats and pulses. Filled from a feed, or fetched.

import { get, getAll, recordingPath } from "../shell/api.js";
import { isWave } from "../shell/figures.js";
import { Trace } from "./trace.js";

/** Numerics are shown as figures, unless a recording has nothing else. */
export const isDrawn = (channels, index) =>
  index < channels.length && (isWave(channels[index]) || !channels.some(isWave));

export class Excerpt {
  /** By channel number. */
  traces = new Map();
  beats = [];
  pulses = [];
  #channels;
  #seconds;

  /** Holds the latest `seconds` of what it is given. */
  constructor(channels, seconds) {
    this.#channels = channels;
    this.#seconds = seconds;
  }

  get end() {
    return Math.max(0, ...[...this.traces.values()].map((trace) => trace.end));
  }

  /** What is already held may come again, as it does after a reconnection. */
  add({ waveform = [], beats = [], pulses = [] }) {
    for (const part of waveform) {
      if (!isDrawn(this.#channels, part.channel)) continue;
      if (!this.traces.has(part.channel)) {
        this.traces.set(part.channel, new Trace(this.#channels[part.channel], part.fs, this.#seconds));
      }
      this.traces.get(part.channel).add(part);
    }
    const oldest = this.end - this.#seconds;
    const join = (held, added) => {
      const latest = held.at(-1)?.time ?? -1;
      return held.concat(added.filter(({ time }) => time > latest)).filter(({ time }) => time >= oldest);
    };
    this.beats = join(this.beats, beats);
    this.pulses = join(this.pulses, pulses);
  }

  /** `channel` picks one channel, without the pulses. What has expired is left empty. */
  static async fetch(recording, start, end, channel = null) {
    const path = recordingPath(recording.id);
    const ifKept = (part, load) => {
      const from = Math.max(start, recording.expired_before[part] ?? 0);
      return from < end ? load({ start: from, end }) : [];
    };
    const [waveform, beats, pulses] = await Promise.all([
      ifKept("samples", (range) => fetchWaveform(path, { ...range, channel })),
      ifKept("beats", (range) => getAll(`${path}/beats`, "after", range)),
      channel === null ? ifKept("pulses", (range) => getAll(`${path}/pulses`, "start", range)) : [],
    ]);
    const excerpt = new Excerpt(recording.channels, end - start + 1);
    excerpt.add({ waveform, beats, pulses });
    return excerpt;
  }
}

async function fetchWaveform(path, query) {
  const { channels, next } = await get(`${path}/waveform`, query);
  return next === null ? channels : channels.concat(await fetchWaveform(path, { ...query, start: next }));
}
