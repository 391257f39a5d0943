// A review: cards to select and label, and beats picked out of them. It shows the library and the clusters.

import { mayLabel } from "../shell/api.js";
import { button, el, onKeys, setText } from "../shell/dom.js";
import { toast } from "../shell/notices.js";
import { count } from "../shell/words.js";
import { Beats, labelBeats, oddOnes } from "./beats.js";
import { Grid } from "./grid.js";
import { Labelling, verdictOf } from "./labelling.js";
import { Members } from "./members.js";

const KEYS = "Enter agrees · A selects the class, L like shapes, Shift or Ctrl more · U undoes";

function commonest(rows) {
  const classes = [...Map.groupBy(rows, ({ verdict }) => verdict)];
  return classes.sort((a, b) => b[1].length - a[1].length)[0][0];
}

export class Deck {
  #source;
  #bed;
  #beats;
  #grid;
  #members;
  #labelling;
  #items = new Map(); // by id, as the service has them
  #picks = new Map(); // by id: { id, indexes, picked, confirmed }, the cards made by hand
  #pickCount = 0;
  #urgency = new Map(); // by id: the doubt when first seen, so that cards hold still while counts change
  #progress = el("p.muted.summary", { role: "status" });
  #empty = el("p.empty", {}, "Loading…");
  #split = button("Split off odd ones", () => this.#splitOff(), { title: "O" });

  /**
   * `source` has: `noun`; `empty`, the text for no groups; `load()`, the groups; `save(id, verdict)`, which
   * withdraws for null and gives the group; and `ownerOf(row)`, the id of a beat's group.
   */
  constructor({ root, bed, signal }, source, ...extras) {
    this.#source = source;
    this.#bed = bed;
    this.#beats = new Beats(bed);
    this.#members = new Members(bed, this.#beats, signal, (indexes, how) => this.#pick(indexes, how));
    this.#grid = new Grid(this.#beats, signal, `${source.noun}s`, () => this.#describe());
    const give = (verdict) => this.#label(() => verdict, verdict !== null);
    this.#labelling = new Labelling(signal, give, () => bed.reload().then(() => this.refresh()));
    const agree = () => mayLabel() && this.#label((group) => group.verdict, true);
    this.#labelling.withdraw.before(button("Agree", agree, { title: "Confirm as labelled (Enter)" }));
    const hint = el("p.muted", {}, mayLabel() ? KEYS : "Only a clinician can label.");
    root.append(
      el("div.toolbar.labelling", {}, this.#labelling.element, this.#split, ...extras),
      el(
        "div.review",
        {},
        el("div", {}, el("div.toolbar.progress", {}, this.#progress, hint), this.#grid.element, this.#empty),
        this.#members.element,
      ),
    );
    onKeys(signal, { enter: agree, o: () => this.#splitOff() });
  }

  refresh() {
    return this.#labelling.inTurn(() => this.#load());
  }

  /** Load a new set, whose ids mean something else. Labels already given go first, and then `forget()`. */
  restart(message, forget) {
    this.#grid.show([]);
    return this.#labelling.inTurn(() => {
      forget();
      for (const held of [this.#items, this.#picks, this.#urgency]) held.clear();
      this.#labelling.forget();
      setText(this.#empty, message);
      this.#grid.show([]);
      return this.#load();
    });
  }

  async #load() {
    const items = await this.#source.load();
    await this.#beats.load();
    this.#items = new Map(items.map((item) => [item.id, item]));
    setText(this.#empty, items.length ? "" : this.#source.empty);
    this.#regroup();
  }

  /** A beat that was picked is on its pick's card alone. */
  #regroup() {
    const pickOf = new Map([...this.#picks.values()].flatMap(({ id, indexes }) => indexes.map((i) => [i, id])));
    const rowsOf = Map.groupBy(this.#beats.rows, (row) => pickOf.get(row.index) ?? this.#source.ownerOf(row));
    const whole = this.#beats.rows[0]?.index === 0;
    const groups = [...this.#items.values()].map((item) => {
      const members = rowsOf.get(item.id) ?? [];
      if (!this.#urgency.has(item.id)) this.#urgency.set(item.id, item.doubt);
      const [verdict, urgency] = [verdictOf(item), this.#urgency.get(item.id)];
      return { ...item, members, verdict, urgency, count: whole ? members.length : item.count };
    });
    for (const pick of this.#picks.values()) {
      const members = rowsOf.get(pick.id);
      if (!members) continue;
      const [verdict, urgency] = [commonest(members), Number.MAX_VALUE];
      groups.push({ ...pick, members, verdict, urgency, count: members.length, waveform: [] });
    }
    this.#grid.show(groups);
  }

  #describe() {
    const { selected, current } = this.#grid;
    const confirmed = [...this.#items.values()].filter((item) => item.confirmed).length;
    const progress = `${confirmed} of ${count(this.#items.size, this.#source.noun)} confirmed`;
    const chosen = selected.length > 1 ? ` · ${selected.length} selected` : "";
    setText(this.#progress, current ? progress + chosen : "");
    this.#labelling.withdraw.disabled = !selected.some((group) => group.confirmed || group.picked);
    this.#split.disabled = !current;
    this.#members.show(selected, current);
  }

  #splitOff() {
    const odd = this.#grid.selected.flatMap(oddOnes).map(({ index }) => index);
    if (odd.length) this.#pick(odd, "Split off");
    else toast("No member stands out. Drag a box over the traces to pick some.");
  }

  /** An earlier pick that got no label goes back to where it came from. */
  #pick(indexes, picked) {
    if (!indexes.length) return;
    for (const { id, confirmed } of this.#picks.values()) {
      if (!confirmed && !this.#grid.saving.includes(id)) this.#picks.delete(id);
    }
    const id = `pick-${++this.#pickCount}`;
    this.#picks.set(id, { id, indexes, picked, confirmed: false });
    this.#regroup();
    this.#grid.select([id]);
  }

  /** Moves on at once: a quick reviewer does not wait for the service. */
  #label(verdictFor, moveOn) {
    const grid = this.#grid;
    const groups = grid.selected;
    if (!groups.length) return;
    const ids = groups.map(({ id }) => id);
    grid.saving.push(...ids);
    if (moveOn) grid.moveOn();
    else grid.render();
    this.#labelling.change(async (undo) => {
      try {
        for (const group of groups) {
          if (group.picked) await this.#savePick(group, verdictFor(group), undo);
          else await this.#save(group.id, verdictFor(group), undo);
        }
      } finally {
        if (undo.length) undo.unshift(() => this.#load().then(() => grid.select(ids)));
        grid.saving.splice(0, ids.length);
        this.#regroup();
      }
    });
  }

  async #save(id, verdict, undo) {
    const before = this.#items.get(id);
    if (!before) return toast(`The label was not saved: that ${this.#source.noun} has been replaced.`);
    const previous = before.confirmed ? verdictOf(before) : null;
    if (verdict === previous) return;
    const save = async (given) => {
      const item = await this.#source.save(id, given);
      this.#items.set(item.id, item);
    };
    await save(verdict);
    undo.push(() => save(previous));
  }

  /** Withdrawing a pick puts its beats back on their own cards. */
  async #savePick({ id, members }, verdict, undo) {
    const before = this.#picks.get(id);
    if (!before) return;
    const indexes = members.map(({ index }) => index);
    undo.push(() => this.#picks.set(id, before));
    await labelBeats(this.#bed, indexes, verdict, undo);
    if (verdict) this.#picks.set(id, { ...before, confirmed: true });
    else this.#picks.delete(id);
    await this.#bed.reload();
    await this.#beats.load();
  }
}
