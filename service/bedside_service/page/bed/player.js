// Which part of the recording is on the paper: the present from the feed, or the past, fetched as needed.

import { Excerpt } from "../draw/excerpt.js";
import { Playhead } from "../draw/playhead.js";
import { reportUnlessOffline } from "../shell/notices.js";
import { sleep } from "../shell/timers.js";
import { isLive } from "../ward/status.js";

export const LIVE_SECONDS = 40; // fills a wide screen at the slowest speed
const UNSETTLED = 12; // s behind the analysis in which beats may still be reported
const REFETCH_MS = 1000;
const REACH = 0.16; // s from a marked time within which a beat is marked

export class Player {
  #bed;
  #paper;
  #playhead = new Playhead();
  #live;
  #past = null; // { excerpt, start, end, version, analysed }
  #pausedAt = null;
  #mark = null;
  #centre = false;
  #fetching = false;
  #drawn = null;

  constructor(bed, paper) {
    this.#bed = bed;
    this.#paper = paper;
    this.#live = new Excerpt(bed.recording.channels, 1.5 * LIVE_SECONDS);
  }

  get paused() {
    return this.#pausedAt !== null;
  }

  /** The time at the right edge of the paper. */
  get time() {
    return this.#pausedAt ?? this.#playhead.time;
  }

  /** The beat at the mark, if it is on the paper. */
  get markedBeat() {
    if (this.#mark === null || this.#mark > this.time || this.#mark < this.time - this.#paper.seconds) return null;
    return this.#beatNear(this.#mark);
  }

  get #excerpt() {
    return this.#past?.excerpt ?? this.#live;
  }

  #beatNear(time) {
    const away = (beat) => Math.abs(beat.time - time);
    return this.#excerpt.beats.filter((beat) => away(beat) < REACH).sort((a, b) => away(a) - away(b))[0] ?? null;
  }

  /** Pause, and mark the beat that is `x` pixels from the paper's left edge. Without one, clear the mark. */
  markAt(x) {
    this.#mark = this.#beatNear(this.#paper.timeAt(x, this.time))?.time ?? null;
    if (this.#mark !== null) this.#pausedAt = this.time;
    this.invalidate();
  }

  /** Mark the beat before (-1) or after (1) the marked one. */
  markNext(direction) {
    const index = this.markedBeat?.index + direction;
    const beat = this.#excerpt.beats.find((each) => each.index === index);
    if (!beat) return;
    this.#mark = beat.time;
    if (!this.markedBeat) this.pointAt(beat.time);
    this.invalidate();
  }

  unmark() {
    this.#mark = null;
    this.invalidate();
  }

  add(message) {
    this.#live.add(message);
    this.#playhead.reach(this.#live.end);
    if (!this.paused) this.invalidate();
  }

  pauseAt(time) {
    const last = Math.max(this.#bed.recording.seconds_received, this.#live.end);
    this.#pausedAt = Math.min(Math.max(time, this.#paper.seconds), last);
  }

  move(seconds) {
    this.pauseAt(this.time + seconds);
  }

  /** Pause with `time` marked in the middle. */
  pointAt(time) {
    this.#mark = time;
    this.#centre = true; // when the paper is next drawn, for it may have no width yet
    this.invalidate();
  }

  toggle() {
    if (!this.paused) this.#pausedAt = this.time;
    else if (isLive(this.#bed.recording)) this.#pausedAt = this.#mark = this.#past = null;
    this.invalidate();
  }

  invalidate() {
    this.#drawn = null;
  }

  draw() {
    const { seconds } = this.#paper;
    if (!seconds) return;
    if (this.#centre) this.pauseAt(this.#mark + seconds / 2);
    else if (!this.paused && !isLive(this.#bed.recording)) this.pauseAt(this.#live.end);
    this.#centre = false;
    const { time } = this;
    if (this.paused && !this.#fetching && !this.#holds(time - seconds, time)) this.#fetch(time, seconds);
    if (time === this.#drawn) return;
    this.#drawn = time;
    this.#paper.draw(this.#excerpt, time, { mark: this.#mark });
  }

  #holds(start, end) {
    const past = this.#past;
    const { library_version: version, seconds_analysed: analysed } = this.#bed.recording;
    if (!past || start < past.start || end > past.end || version !== past.version) return false;
    return (
      end < past.analysed - UNSETTLED || analysed === past.analysed || performance.now() < past.freshUntil
    );
  }

  /** A screen to either side comes too, so that scrolling seldom waits. */
  async #fetch(time, seconds) {
    const { recording } = this.#bed;
    const [start, end] = [Math.floor(time - 2 * seconds), Math.ceil(time + seconds)];
    this.#fetching = true;
    try {
      const excerpt = await Excerpt.fetch(recording, start, end);
      const { library_version: version, seconds_analysed: analysed } = recording;
      const freshUntil = performance.now() + REFETCH_MS;
      if (this.paused) this.#past = { excerpt, start, end, version, analysed, freshUntil };
      this.invalidate();
    } catch (error) {
      reportUnlessOffline("The signals were not loaded")(error);
      await sleep(REFETCH_MS);
    }
    this.#fetching = false;
  }
}
