// Cards to label, one key each, with undo. The library and the clusters are both shown this way.

import { mayLabel } from "../shell/api.js";
import { arrange, button, el, onKeys, setText } from "../shell/dom.js";
import { report, toast } from "../shell/notices.js";
import { LABELS, count } from "../shell/words.js";
import { Card } from "./card.js";
import { Members } from "./members.js";

const LEAST_RANGE = [-0.5, 1]; // mV

/** The amplitudes that all but the oddest tenth of the waveforms fit. */
function sharedRange(groups) {
  const reach = (sign) => {
    const extremes = groups.map(({ waveform }) => Math.max(0, ...waveform.map((value) => sign * value)));
    return extremes.sort((a, b) => b - a)[Math.floor(groups.length / 10)] ?? 0;
  };
  return [Math.min(LEAST_RANGE[0], -reach(-1)), Math.max(LEAST_RANGE[1], reach(1))];
}

export class Deck {
  #source;
  #bed;
  #groups = new Map(); // in the order first seen, so that cards hold still while counts change
  #cards = new Map();
  #selected = null;
  #history = []; // { id, label }: the confirmed label before each change, or null
  #saving = []; // ids
  #queue = Promise.resolve();
  #members;
  #grid;
  #progress = el("p.muted.summary", { role: "status" });
  #empty = el("p.empty", {}, "Loading…");
  #undo = button("Undo", () => this.#undoLast(), { title: "U or Ctrl+Z" });
  #withdraw = button("Withdraw", () => this.#label(null), { title: "Backspace" });

  /**
   * `source` has: `noun`; `empty`, the text for no groups; `load()`, the groups; `save(id, label)`, which
   * withdraws for a null label and gives the group; and `members(group, cursor, limit)`, a page of its beats.
   */
  constructor({ root, bed, signal }, source, ...extras) {
    this.#source = source;
    this.#bed = bed;
    this.#members = new Members(bed, source, signal);
    this.#grid = el("div.cards", { role: "listbox", ariaLabel: `${source.noun}s` });
    const labelButton = ([label, name]) =>
      el(
        "button",
        { onclick: () => this.#label(label) },
        el("kbd", { "data-label": label }, label),
        ` ${name}`,
      );
    const buttons = [...Object.entries(LABELS).map(labelButton), this.#withdraw, this.#undo];
    const hint = mayLabel()
      ? "A key labels the outlined card and moves on. Arrows move, U undoes."
      : "Only a clinician can label.";
    root.append(
      el("div.toolbar.labelling", {}, el("fieldset", { disabled: !mayLabel() }, ...buttons)),
      el("div.toolbar", {}, this.#progress, el("p.muted", {}, hint), ...extras),
      el("div.review", {}, el("div", {}, this.#grid, this.#empty), this.#members.element),
    );

    const columns = () => getComputedStyle(this.#grid).gridTemplateColumns.split(" ").length;
    onKeys(signal, {
      arrowleft: () => this.#step(-1),
      arrowright: () => this.#step(1),
      arrowup: () => this.#step(-columns()),
      arrowdown: () => this.#step(columns()),
    });
    if (!mayLabel()) return;
    onKeys(signal, {
      ...Object.fromEntries(Object.keys(LABELS).map((key) => [key.toLowerCase(), () => this.#label(key)])),
      backspace: () => this.#label(null),
      u: () => this.#undoLast(),
      "ctrl+z": () => this.#undoLast(),
    });
  }

  /** Requests take turns, so that an old answer never replaces a newer label. */
  #inTurn(task) {
    const result = this.#queue.then(task);
    this.#queue = result.catch(() => {});
    return result;
  }

  refresh() {
    return this.#inTurn(() => this.#load());
  }

  /** Load a new set, whose ids mean something else. Labels already given go first, and then `forget()`. */
  restart(message, forget) {
    this.#selected = null;
    return this.#inTurn(() => {
      forget();
      this.#groups.clear();
      this.#history = [];
      this.#selected = null;
      this.#members.show(null);
      setText(this.#empty, message);
      this.#render();
      return this.#load();
    });
  }

  async #load() {
    const fresh = new Map((await this.#source.load()).map((group) => [group.id, group]));
    const place = [...this.#groups.keys()].indexOf(this.#selected);
    for (const id of this.#groups.keys()) if (!fresh.has(id)) this.#groups.delete(id);
    for (const [id, group] of fresh) this.#groups.set(id, group);
    setText(this.#empty, fresh.size ? "" : this.#source.empty);
    if (!fresh.has(this.#selected)) {
      this.#selected = [...this.#groups.keys()][Math.min(Math.max(place, 0), fresh.size - 1)] ?? null;
      this.#members.show(this.#groups.get(this.#selected));
    }
    this.#render();
  }

  #render() {
    const groups = [...this.#groups.values()];
    const total = groups.reduce((sum, group) => sum + group.count, 0);
    const range = sharedRange(groups);
    const cardFor = (id) => this.#cards.get(id) ?? new Card(id, () => this.#select(id));
    this.#cards = new Map(groups.map(({ id }) => [id, cardFor(id)]));
    for (const [id, card] of this.#cards) {
      const [selected, saving] = [id === this.#selected, this.#saving.includes(id)];
      card.update(this.#groups.get(id), { total, range, selected, saving });
    }
    arrange(
      this.#grid,
      [...this.#cards.values()].map((card) => card.element),
    );
    const confirmed = groups.filter((group) => group.confirmed).length;
    setText(
      this.#progress,
      groups.length ? `${confirmed} of ${count(groups.length, this.#source.noun)} confirmed` : "",
    );
    this.#undo.disabled = !this.#history.length;
    this.#withdraw.disabled = !this.#groups.get(this.#selected)?.confirmed;
  }

  #select(id) {
    if (!this.#groups.has(id)) return;
    this.#selected = id;
    this.#render();
    this.#cards.get(id).element.focus();
    this.#members.show(this.#groups.get(id));
  }

  #step(places) {
    const ids = [...this.#groups.keys()];
    this.#select(ids[ids.indexOf(this.#selected) + places] ?? this.#selected);
  }

  /** Moves on at once: a quick reviewer does not wait for the service. */
  #label(label) {
    const id = this.#selected;
    if (id === null) return;
    this.#saving.push(id);
    this.#step(label ? 1 : 0);
    this.#change(async () => {
      try {
        const before = this.#groups.get(id);
        if (!before) return toast(`The label was not saved: that ${this.#source.noun} has been replaced.`);
        if (!label && !before.confirmed) return;
        const after = await this.#source.save(id, label);
        this.#history.push({ id: after.id, label: before.confirmed ? before.label : null });
        this.#groups.set(after.id, after);
      } finally {
        this.#saving.shift();
      }
    }, "The label was not saved");
  }

  #undoLast() {
    this.#change(async () => {
      const last = this.#history.at(-1);
      if (!last) return;
      const group = await this.#source.save(last.id, last.label);
      this.#history.pop();
      this.#groups.set(group.id, group);
      this.#select(group.id);
    }, "Not undone");
  }

  /** A label may move other cards, the counts and the members, which are read again after the last of a burst. */
  async #change(task, failure) {
    await this.#inTurn(task).catch(report(failure));
    this.#render();
    if (this.#saving.length) return;
    await Promise.all([this.refresh(), this.#bed.reload()]).catch(report("Not refreshed"));
    this.#members.show(this.#groups.get(this.#selected));
  }
}
