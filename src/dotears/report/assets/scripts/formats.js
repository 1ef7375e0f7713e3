// Numbers as text. The page holds them in full, so each is rounded once, here.

const UNKNOWN = "–";
const Z_95 = 1.959964;
const MOST_LETTERS = 32; // of a name in a picture

const whole = (number) => number.toLocaleString("en");

const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

// Small numbers keep two significant digits, so that none reads as zero.
function decimal(number) {
  if (!Number.isFinite(number)) return UNKNOWN;
  const small = number !== 0 && Math.abs(number) < 0.01;
  return (small ? number.toPrecision(2) : number.toFixed(2)).replaceAll("-", "−");
}

const signed = (number) => (number > 0 ? "+" : "") + decimal(number);

const percent = (share) => `${Math.round(100 * share)}%`;

// No screen supports certainty, however the number rounds.
const probability = (value) => (value > 0.99 ? "> 0.99" : value.toFixed(2));

function pValue(value) {
  if (value < 1e-300) return "< 1e−300";
  return (value < 0.001 ? value.toExponential(0) : value.toPrecision(2)).replace("-", "−");
}

const shortened = (name) => (name.length > MOST_LETTERS ? `${name.slice(0, MOST_LETTERS - 1)}…` : name);

const arrow = (edge) => (edge.undirected ? "—" : edge.weight < 0 ? "⊣" : "→");

const edgeName = (edge) => `${edge.source} ${arrow(edge)} ${edge.target}`;

const pairKey = (source, target) => JSON.stringify([source, target]);

const withInterval = (value, low, high) =>
  html("span", {}, signed(value), " ", html("small", {}, `(${decimal(low)} to ${decimal(high)})`));

// By the `kind` of a column in analyses/blocks.py. Each takes that column's values; the first is known.
const FORMATS = {
  text: String,
  prose: String,
  gene: (name) => link(name, () => study.showGene(name)),
  count: whole,
  number: decimal,
  signed,
  probability,
  share: percent,
  pvalue: pValue,
  flag: (value) => (value ? "yes" : "no"),
  interval: withInterval,
  error: (value, error) => withInterval(value, value - Z_95 * error, value + Z_95 * error),
  range: (low, high) => `${decimal(low)} to ${decimal(high)}`,
  halves: (first, second) => `${signed(first)}, ${signed(second)}`,
  outOf: (part, all) => `${part} of ${all}`,
  tested: (value, p) => html("span", {}, signed(value), " ", p !== null && html("small", {}, `(p ${pValue(p)})`)),
  middle: (gene, share) => html("span", {}, gene, " ", share !== null && html("small", {}, `(${share < 1 ? percent(share) : "all"})`)),
};
