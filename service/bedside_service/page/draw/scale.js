// The vertical scale of a lane: round values on the grid lines, and steady while the signal fits.

import { toMillivolts } from "./trace.js";

const STANDARD_ECG = 0.5; // mV a square, which is 10 mm/mV
const FINEST_PRESSURE = 5; // mmHg a square
const PATIENCE = 8; // s of signal between steps of magnification, so that a pause is not blown up into noise

/** The least of 1, 2, 2.5 and 5 times a power of ten that reaches `value`. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= value * (1 - 1e-9));
}

export class Scale {
  /** The value at the foot of the lane, and the units in one square; null before any sample. */
  low = 0;
  step = null;
  #squares;
  #finest;
  #changed = 0;

  constructor(channel, squares) {
    this.#squares = squares;
    this.#finest = toMillivolts(channel)
      ? STANDARD_ECG
      : /mmhg/i.test(channel.units)
        ? FINEST_PRESSURE
        : 1e-6;
  }

  /** Follow `range`, the extremes on show at `time`. A `fixed` step is kept even if they do not fit. */
  fit(range, time, fixed = null) {
    if (!range) return false;
    const [low, high] = range;
    const needed = Math.max(roundUp((high - low) / (this.#squares - 1) || this.#finest), this.#finest);
    let step = fixed ?? (this.step === null ? needed : this.step);
    const inside = low >= this.low && high <= this.low + this.#squares * this.step;
    if (fixed === null && !inside) step = Math.max(step, needed);
    if (needed >= step) this.#changed = time;
    else if (fixed === null && Math.abs(time - this.#changed) > PATIENCE) step = needed;
    if (step === this.step && inside) return false;
    const foot = step * Math.round((low + high) / 2 / step - this.#squares / 2);
    if (step === this.step && foot === this.low) return false;
    [this.low, this.step, this.#changed] = [foot, step, time];
    return true;
  }

  /** Maps a value into the lane that has its top at `top`. */
  y(top, height) {
    const perUnit = height / (this.#squares * this.step);
    return (value) => top + height - (value - this.low) * perUnit;
  }
}
