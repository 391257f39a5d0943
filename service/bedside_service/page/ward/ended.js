// Recordings that have left the ward, newest first, for review.

import { getAll } from "../shell/api.js";
import { el, setText } from "../shell/dom.js";
import { report } from "../shell/notices.js";
import { bedAddress, count, date, duration, number } from "../shell/words.js";

const MAX_ROWS = 500;
const HEADINGS = ["Bed", "Started", "Length", "Beats", "V", "S"];

function row(recording) {
  const { id, bed, beats, counts } = recording;
  const cells = [
    el("a.bed-name", { href: bedAddress(id) }, bed),
    date(recording),
    recording.error ? "Analysis failed" : duration(recording.seconds_received),
    ...[beats, counts.V, counts.S].map(number),
  ];
  return el("tr", {}, ...cells.map((cell) => el("td", {}, cell)));
}

export async function showEnded({ root }) {
  const search = el("input", { type: "search", placeholder: "Search beds", ariaLabel: "Search" });
  const summary = el("p.muted.summary", {}, "Loading…");
  const rows = el("tbody");
  const headings = el("thead", {}, el("tr", {}, ...HEADINGS.map((heading) => el("th", {}, heading))));
  root.append(
    el("div.toolbar", {}, el("h1", {}, "Ended recordings"), summary, search),
    el("table.panel.ended", {}, headings, rows),
  );

  const recordings = await getAll("recordings", "after", { state: "closed" }).catch(report("Not loaded"));
  if (!recordings) return setText(summary, "Not loaded");
  recordings.reverse();
  search.oninput = () => {
    const wanted = search.value.trim().toLowerCase();
    const found = recordings.filter(({ bed }) => bed.toLowerCase().includes(wanted));
    rows.replaceChildren(...found.slice(0, MAX_ROWS).map(row));
    const cut = found.length > MAX_ROWS ? `; the newest ${MAX_ROWS} are shown` : "";
    setText(summary, count(found.length, "recording") + cut);
  };
  search.oninput();
}
