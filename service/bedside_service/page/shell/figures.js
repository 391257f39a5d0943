// A monitor's numerics, and blood pressures, as they are written.

const MIN_WAVE_FS = 10; // Hz; a slower channel is a numeric
const PART = /^(.+) (sys|dia|mean)( .*)?$/; // of a pressure, as in "NIBP sys"
const PRESENT = 90; // s for which a reading holds; some monitors send once a minute
const CUFF_PRESENT = 3600;

export const isWave = (channel) => channel.fs >= MIN_WAVE_FS;

const whole = (value) => (value == null ? "-" : String(Math.round(value)));

/** As 120/80 (93), or the mean alone if there are no beats. */
export function pressureText({ systolic, diastolic, mean }, withMean = true) {
  const bracket = mean == null ? "" : `(${whole(mean)})`;
  if (systolic == null && diastolic == null) return bracket;
  return `${whole(systolic)}/${whole(diastolic)} ${withMean ? bracket : ""}`.trim();
}

/** From `numerics` as a recording has them: those that hold at `now`, with a pressure's three as one. */
export function readings(numerics, now) {
  const found = new Map();
  for (const { name, units, time, value } of numerics) {
    const [, stem, part, rest = ""] = PART.exec(name) ?? [];
    if (now - time > (name.startsWith("NIBP") ? CUFF_PRESENT : PRESENT)) continue;
    const title = part ? stem + rest : name;
    const reading = found.get(title) ?? { title, units, time, pressure: part ? {} : null };
    if (part) reading.pressure[{ sys: "systolic", dia: "diastolic", mean: "mean" }[part]] = value;
    reading.text = part ? pressureText(reading.pressure) : String(Number(value.toPrecision(4)));
    found.set(title, reading);
  }
  return [...found.values()];
}
