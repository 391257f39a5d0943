// The order of the cards: by class, then by likeness, the doubtful first.

const CLASS_ORDER = "VFSQNX"; // what a report hangs on comes first
const ALIKE = 0.9; // correlation of the QRS complexes
const QRS_REACH = 0.1; // s on either side of the R time

function complexOf({ waveform, fs, offset }) {
  const part = waveform.slice(Math.round((-offset - QRS_REACH) * fs), Math.round((QRS_REACH - offset) * fs));
  const mean = part.reduce((sum, value) => sum + value, 0) / part.length;
  const size = Math.hypot(...part.map((value) => value - mean));
  return part.map((value) => (value - mean) / size);
}

function alike(a, b) {
  const other = complexOf(b);
  return a.lead === b.lead && complexOf(a).reduce((sum, value, i) => sum + value * other[i], 0) >= ALIKE;
}

/** A map from each verdict to its chains: lists of groups with like shapes. The highest `urgency` leads. */
export function arranged(groups) {
  const classes = new Map([...CLASS_ORDER].map((verdict) => [verdict, []]));
  for (const group of groups.toSorted((a, b) => b.urgency - a.urgency)) {
    const chains = classes.get(group.verdict);
    const chain = chains.find(([first]) => alike(first, group));
    if (chain) chain.push(group);
    else chains.push([group]);
  }
  return new Map([...classes].filter(([, chains]) => chains.length));
}
