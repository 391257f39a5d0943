// How codes, times and numbers are put to the user.

export const LABELS = {
  N: "Normal",
  S: "Supraventricular",
  V: "Ventricular",
  F: "Fusion",
  Q: "Paced/unknown",
};

/** The service's kinds of alarm, by name. They are loaded before any view is shown. */
export const alarmKinds = new Map();

const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DATE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
const NUMBER = new Intl.NumberFormat("en-GB");

export const spaced = (code) => code.replaceAll("_", " ");
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const alarmName = (kind) => alarmKinds.get(kind)?.title ?? capitalised(spaced(kind));
export const number = (value) => NUMBER.format(value);
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

const moment = (recording, seconds) => Date.parse(recording.started_at) + 1000 * seconds;

/** The time of day, in the viewer's zone, `seconds` into a recording. */
export const clock = (recording, seconds) => TIME.format(moment(recording, seconds));
export const date = (recording, seconds = 0) => DATE.format(moment(recording, seconds));

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 120) return `${whole} s`;
  const minutes = Math.floor(whole / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function share(part, whole) {
  const percent = whole ? (100 * part) / whole : 0;
  return part && percent < 0.1 ? "< 0.1 %" : `${percent.toFixed(1)} %`;
}

export const bedAddress = (id, tab = "monitor", time = null) =>
  `#/bed/${id}/${tab}${time === null ? "" : `?t=${time}`}`;
