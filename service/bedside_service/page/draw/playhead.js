// Turns samples that arrive in bursts into a time that runs smoothly and never passes the latest of them.

const CUSHION = 2; // bursts kept in hand
const LONGEST_WAIT = 2; // s; a longer silence is an outage, not the device's rhythm
const FURTHEST_BEHIND = 5; // s; beyond it, jump

const now = () => performance.now() / 1000;

export class Playhead {
  #from = 0;
  #to = 0;
  #arrived = -Infinity;
  #interval = 0.5; // s between bursts

  get time() {
    const progress = (now() - this.#arrived) / (CUSHION * this.#interval);
    return this.#from + (this.#to - this.#from) * Math.min(progress, 1);
  }

  /** Samples have arrived up to `end`. */
  reach(end) {
    if (end <= this.#to) return;
    const waited = now() - this.#arrived;
    const jump = waited === Infinity || end - this.time > FURTHEST_BEHIND;
    this.#from = jump ? Math.max(this.time, end - CUSHION * this.#interval) : this.time;
    if (waited < LONGEST_WAIT) this.#interval += 0.1 * (waited - this.#interval);
    this.#to = end;
    this.#arrived = now();
  }
}
