// The library tab: a card per representative.

import { call, get } from "../shell/api.js";
import { reportUnlessOffline } from "../shell/notices.js";
import { repeat } from "../shell/timers.js";
import { Deck } from "./deck.js";
import { beatAt } from "./members.js";

const REFRESH_MS = 2000;

export function showLibrary(view) {
  const { bed, signal } = view;
  const path = `${bed.path}/representatives`;

  /** The representative itself first, then the others in time. */
  const members = async ({ id, beat }, after, limit) => {
    const [own, { items, next }] = await Promise.all([
      after === null ? beatAt(bed, beat) : [],
      get(`${bed.path}/beats`, { representative: id, after, limit }),
    ]);
    return { items: [...own, ...items.filter(({ index }) => index !== beat)], next };
  };

  const deck = new Deck(view, {
    noun: "representative",
    empty: "No representatives yet. They come with the first beats on a clean ECG.",
    load: async () => (await get(path)).items,
    save: (id, label) =>
      call(label ? "PUT" : "DELETE", `${path}/${id}/label`, label ? { body: { label } } : {}),
    members,
  });

  let loaded = null;
  repeat(signal, REFRESH_MS, async () => {
    const state = `${bed.recording.beats} ${bed.recording.library_version}`;
    if (state === loaded) return;
    await deck.refresh().then(() => (loaded = state), reportUnlessOffline("The library was not loaded"));
  });
}
