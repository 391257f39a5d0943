// The clusters tab: the recording as a dozen groups, each of which can be labelled whole.

import { call, get } from "../shell/api.js";
import { button } from "../shell/dom.js";
import { report } from "../shell/notices.js";
import { sleep } from "../shell/timers.js";
import { isLive } from "../ward/status.js";
import { Deck } from "./deck.js";
import { beatAt } from "./members.js";

const POLL_MS = 700;
const GROUPING = "Grouping the beats…";

export function showClusters(view) {
  const { bed, signal } = view;
  const path = `${bed.path}/clusters`;
  // Asking again may regroup an open recording, so the grouping under review is held until the user asks.
  let grouping = null;

  const load = async () => {
    while (!grouping && !signal.aborted) {
      const answer = await get(path);
      if (answer.items) grouping = answer;
      else await sleep(POLL_MS);
    }
    return grouping?.items ?? [];
  };

  const regroup = () =>
    deck.restart(GROUPING, () => (grouping = null)).catch(report("The clusters were not loaded"));

  const save = async (id, label) => {
    const options = { query: { version: grouping.version }, body: label ? { label } : undefined };
    try {
      const cluster = await call(label ? "PUT" : "DELETE", `${path}/${id}/label`, options);
      grouping.items = grouping.items.map((other) => (other.id === id ? cluster : other));
      return cluster;
    } catch (error) {
      if (error.status === 409) regroup();
      throw error;
    }
  };

  /** The most typical beat first, then the others in time. */
  const members = async ({ prototype, beats }, from, limit) => {
    const indexes = [prototype, ...beats.filter((index) => index !== prototype)];
    const next = (from ?? 0) + limit;
    const found = await Promise.all(indexes.slice(next - limit, next).map((index) => beatAt(bed, index)));
    return { items: found.flat(), next: next < indexes.length ? next : null };
  };

  const again = button("Regroup", regroup, {
    hidden: !isLive(bed.recording),
    title: "Take in the newer beats; at most once a minute",
  });
  const deck = new Deck(
    view,
    { noun: "cluster", empty: "No beats to group yet.", load, save, members },
    again,
  );
  regroup();
}
