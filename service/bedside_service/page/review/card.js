// A group of beats, be it a representative's or a cluster: waveform, count, share and label.

import { Shape } from "../draw/shape.js";
import { el, setData, setText } from "../shell/dom.js";
import { LABELS, count, share } from "../shell/words.js";

export class Card {
  #shape = new Shape();
  #letter = el("strong.letter");
  #name = el("span.label-name");
  #state = el("span.state");
  #count = el("span.count");
  #share = el("span.share");

  constructor(id, onclick) {
    this.element = el(
      "div.card",
      { role: "option", tabIndex: -1, "data-id": id, onclick },
      el("header", {}, this.#letter, this.#name, this.#state),
      el("div.shape", {}, this.#shape.element),
      el("footer", {}, this.#count, this.#share),
    );
  }

  /** `saving` is true while a label is on its way to the service. */
  update(group, { total, range, selected, saving }) {
    this.element.ariaSelected = selected;
    this.element.tabIndex = selected ? 0 : -1;
    setData(this.element, "confirmed", group.confirmed);
    setData(this.#letter, "label", group.label);
    setText(this.#letter, group.label);
    setText(this.#name, LABELS[group.label]);
    const overruled = group.machine_label && group.machine_label !== group.label;
    const origin = group.confirmed ? "✓ Confirmed" : "Unconfirmed";
    setText(this.#state, saving ? "Saving…" : origin + (overruled ? `, was ${group.machine_label}` : ""));
    setText(this.#count, count(group.count, "beat"));
    setText(this.#share, share(group.count, total));
    this.#shape.draw(group, range);
  }
}
