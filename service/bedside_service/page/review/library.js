// The library tab: a card per representative.

import { call, get } from "../shell/api.js";
import { reportUnlessOffline } from "../shell/notices.js";
import { repeat } from "../shell/timers.js";
import { Deck } from "./deck.js";
import { changeTo } from "./labelling.js";

const REFRESH_MS = 2000;

export function showLibrary(view) {
  const { bed, signal } = view;
  const path = `${bed.path}/representatives`;

  const deck = new Deck(view, {
    noun: "representative",
    empty: "No representatives yet. They come with the first beats on a clean ECG.",
    load: async () => (await get(path)).items.map((item) => ({ doubt: 0, ...item })),
    save: (id, verdict) =>
      call(verdict ? "PUT" : "DELETE", `${path}/${id}/label`, verdict ? { body: changeTo(verdict) } : {}),
    ownerOf: (row) => row.representative,
  });

  let loaded = null;
  repeat(signal, REFRESH_MS, async () => {
    const state = `${bed.recording.beats} ${bed.recording.library_version}`;
    if (state === loaded) return;
    await deck.refresh().then(() => (loaded = state), reportUnlessOffline("The library was not loaded"));
  });
}
