// The clusters tab: the recording as a dozen groups, each of which can be labelled whole.

import { call, get } from "../shell/api.js";
import { button } from "../shell/dom.js";
import { report } from "../shell/notices.js";
import { sleep } from "../shell/timers.js";
import { isLive } from "../ward/status.js";
import { Deck } from "./deck.js";
import { changeTo } from "./labelling.js";

const POLL_MS = 700;
const GROUPING = "Grouping the beats…";

/** A cluster is as doubtful as it is mixed. */
const withDoubt = (cluster) => ({ ...cluster, doubt: cluster.count - (cluster.labels[cluster.label] ?? 0) });

export function showClusters(view) {
  const { bed, signal } = view;
  const path = `${bed.path}/clusters`;
  // Asking again may regroup an open recording, so the grouping under review is held until the user asks.
  let grouping = null;
  let owners = new Map(); // from a beat's index to its cluster's id

  const load = async () => {
    while (!grouping && !signal.aborted) {
      const answer = await get(path);
      if (answer.items) {
        grouping = answer;
        owners = new Map(answer.items.flatMap(({ id, beats }) => beats.map((index) => [index, id])));
      } else await sleep(POLL_MS);
    }
    return (grouping?.items ?? []).map(withDoubt);
  };

  const regroup = () =>
    deck.restart(GROUPING, () => (grouping = null)).catch(report("The clusters were not loaded"));

  const save = async (id, verdict) => {
    const options = { query: { version: grouping.version }, body: verdict ? changeTo(verdict) : undefined };
    try {
      const cluster = await call(verdict ? "PUT" : "DELETE", `${path}/${id}/label`, options);
      grouping.items = grouping.items.map((other) => (other.id === id ? cluster : other));
      return withDoubt(cluster);
    } catch (error) {
      if (error.status === 409) regroup();
      throw error;
    }
  };

  const ownerOf = ({ index }) => owners.get(index);
  const again = button("Regroup", regroup, {
    hidden: !isLive(bed.recording),
    title: "Take in the newer beats; at most once a minute",
  });
  const deck = new Deck(
    view,
    { noun: "cluster", empty: "No beats to group yet.", load, save, ownerOf },
    again,
  );
  regroup();
}
