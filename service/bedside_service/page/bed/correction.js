// Labelling one beat on the paper: click it, and press its class.

import { labelBeats } from "../review/beats.js";
import { Labelling } from "../review/labelling.js";
import { el, onKeys, setText } from "../shell/dom.js";
import { clock } from "../shell/words.js";

/** The bar that shows while a beat is marked, and `update`, which is called for every frame. */
export function correctionBar(bed, player, signal) {
  const about = el("span");
  const give = (verdict) => {
    const beat = player.markedBeat;
    if (beat) labelling.change((undo) => labelBeats(bed, [beat.index], verdict, undo));
  };
  const labelling = new Labelling(signal, give, () => bed.reload());
  const element = el("div.correction", { hidden: true }, labelling.element, about);
  onKeys(signal, { ",": () => player.markNext(-1), ".": () => player.markNext(1), escape: () => player.unmark() });
  const update = () => {
    const beat = player.markedBeat;
    if (element.hidden !== !beat) element.hidden = !beat;
    if (!beat) return;
    const rr = beat.rr === null ? "" : ` · RR ${Math.round(1000 * beat.rr)} ms`;
    setText(about, labelling.waiting ? "Saving…" : `Beat at ${clock(bed.recording, beat.time)}${rr}`);
  };
  return { element, update };
}
