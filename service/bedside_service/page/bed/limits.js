// The rate limits of a bed's alarms, and a dialog to change them.

import { call, get, mayLabel } from "../shell/api.js";
import { button, el, setText } from "../shell/dom.js";
import { reportUnlessOffline } from "../shell/notices.js";

export function limitsControl(bed) {
  const path = `${bed.path}/alarm-limits`;
  const field = () => el("input", { type: "number", min: 1, max: 400, step: "any", required: true });
  const [low, high, problem] = [field(), field(), el("p.problem", { role: "alert" })];
  const dialog = el("dialog.panel", { ariaLabel: "Alarm limits" });
  let limits;

  const take = (answer) => {
    limits = answer;
    [low.value, high.value] = [limits.bradycardia_bpm, limits.tachycardia_bpm];
    setText(problem, "");
    setText(opener, `Limits ${limits.bradycardia_bpm}–${limits.tachycardia_bpm}`);
  };
  const load = () => get(path).then(take).catch(reportUnlessOffline("The limits were not loaded"));
  const save = (body) =>
    call("PUT", path, { body })
      .then(take)
      .then(() => dialog.close())
      .catch((error) => setText(problem, error.message));
  const opener = button("Limits", () => load().then(() => limits && dialog.showModal()), {
    disabled: !mayLabel() || bed.recording.state !== "open",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    save({ ...limits, bradycardia_bpm: low.valueAsNumber, tachycardia_bpm: high.valueAsNumber });
  };

  dialog.append(
    el(
      "form",
      { onsubmit },
      el("h2", {}, "Alarm limits"),
      el("label", {}, "Bradycardia under (beats a minute)", low),
      el("label", {}, "Tachycardia over (beats a minute)", high),
      problem,
      el(
        "div.actions",
        {},
        el("button.primary", {}, "Save"),
        button("Cancel", () => dialog.close()),
      ),
      el(
        "div.actions",
        {},
        button("Use adult limits", () => save({ preset: "adult" })),
        button("Use neonatal limits", () => save({ preset: "neonatal" })),
      ),
    ),
  );
  load();
  return el("div", {}, opener, dialog);
}
