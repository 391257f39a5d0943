// The beds of the ward, kept current from its feed. Fires "change", and "traces" for the watched beds.

import { Feed } from "../shell/feed.js";
import { statusOf, urgency } from "./status.js";

const MAX_WATCHED = 100; // the service's limit

export class Roster extends EventTarget {
  /** By id: the recording, with its `status`. */
  beds = new Map();
  loaded = false;
  /** Part of the store is out of reach, so beds may be missing. */
  incomplete = false;
  #missed = new Map();
  #watched = [];
  #cursor = null;
  #feed = new Feed({
    path: "live",
    endless: true,
    query: () => ({ cursor: this.#cursor }),
    onopen: () => this.watch(this.#watched),
    onrefusal: (problem) => problem.status < 500 && (this.#cursor = null),
    onmessage: (message) => {
      if (message.type === "ward") this.#update(message);
      if (message.type === "traces") this.dispatchEvent(new CustomEvent("traces", { detail: message.items }));
    },
  });

  watch(ids) {
    this.#watched = ids.slice(0, MAX_WATCHED);
    this.#feed.send({ type: "watch", recordings: this.#watched });
  }

  /** Take note of an alarm that has begun, ended or been acknowledged. */
  noteAlarm(id, alarm) {
    const missed = this.#missed.get(id);
    if (alarm.acknowledged) {
      if (missed?.id === alarm.id) this.#missed.delete(id);
    } else if (alarm.end !== null && alarm.priority !== "low") {
      if (!missed || urgency(alarm) <= urgency(missed)) this.#missed.set(id, alarm);
    }
    if (this.beds.has(id)) this.#store(this.beds.get(id));
  }

  #store(recording) {
    const bed = { ...this.beds.get(recording.id), ...recording };
    this.beds.set(bed.id, { ...bed, status: statusOf(bed, this.#missed.get(bed.id)) });
  }

  #update({ cursor, full, recordings, removed, alarms, unreachable_shards }) {
    this.#cursor = cursor;
    this.loaded = true;
    this.incomplete = unreachable_shards > 0;
    if (full) this.beds.clear();
    for (const recording of recordings) this.#store(recording);
    for (const alarm of alarms) this.noteAlarm(alarm.recording, alarm);
    const closed = recordings.filter(({ state }) => state === "closed").map(({ id }) => id);
    for (const id of [...removed, ...closed]) {
      this.beds.delete(id);
      this.#missed.delete(id);
    }
    this.dispatchEvent(new Event("change"));
  }
}
