// The label buttons and their keys, with undo. A verdict is a class, or X for an artefact.

import { mayLabel } from "../shell/api.js";
import { button, el, onKeys } from "../shell/dom.js";
import { report } from "../shell/notices.js";
import { LABELS } from "../shell/words.js";

export const VERDICTS = { ...LABELS, X: "Artefact" };

export const verdictOf = ({ label, artefact }) => (artefact ? "X" : label);

/** As a request has it. Null withdraws. */
export const changeTo = (verdict) => (verdict === "X" ? { label: "Q", artefact: true } : { label: verdict });

export class Labelling {
  /** Changes that are on their way to the service. */
  waiting = 0;
  #history = []; // for each change, the steps that undo it
  #queue = Promise.resolve();
  #settle;
  #undo = button("Undo", () => this.#undoLast(), { title: "U or Ctrl+Z", disabled: true });

  /** `give(verdict)` answers a key, with null to withdraw. `settle()` follows the last change of a burst. */
  constructor(signal, give, settle) {
    this.#settle = settle;
    const verdictButton = ([verdict, name]) =>
      el("button", { onclick: () => give(verdict) }, el("kbd", { "data-label": verdict }, verdict), ` ${name}`);
    this.withdraw = button("Withdraw", () => give(null), { title: "Backspace" });
    const buttons = [...Object.entries(VERDICTS).map(verdictButton), this.withdraw, this.#undo];
    this.element = el("fieldset.verdicts", { disabled: !mayLabel() }, ...buttons);
    if (!mayLabel()) return;
    onKeys(signal, {
      ...Object.fromEntries(Object.keys(VERDICTS).map((key) => [key.toLowerCase(), () => give(key)])),
      backspace: () => give(null),
      u: () => this.#undoLast(),
      "ctrl+z": () => this.#undoLast(),
    });
  }

  /** Requests take turns, so that an old answer never replaces a newer label. */
  inTurn(task) {
    const result = this.#queue.then(task);
    this.#queue = result.catch(() => {});
    return result;
  }

  /** `task(undo)` saves labels, and adds to `undo` a step for each, so that half a change is undone too. */
  change(task) {
    const undo = [];
    const keep = () => undo.length && this.#history.push(undo);
    return this.#run(() => task(undo).finally(keep), "The label was not saved");
  }

  forget() {
    this.#history = [];
    this.#undo.disabled = true;
  }

  #undoLast() {
    this.#run(async () => {
      const steps = this.#history.at(-1) ?? [];
      for (; steps.length; steps.pop()) await steps.at(-1)();
      this.#history.pop();
    }, "Not undone");
  }

  async #run(task, failure) {
    this.waiting++;
    await this.inTurn(task).catch(report(failure));
    this.#undo.disabled = !this.#history.length;
    if (!--this.waiting) await this.#settle().catch(report("Not refreshed"));
  }
}
