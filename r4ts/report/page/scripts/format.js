// Numbers as people read them.

const isReturns = data.unit === "returns";
const isLevels = data.unit === "levels";
const known = Number.isFinite;
const minus = (text) => text.replaceAll("-", "−");
const whole = (count) => count.toLocaleString("en");

/** A text in `most` characters, with its middle left out. */
function shorten(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  const head = Math.floor(most / 2);
  const tail = most - head - 1;
  return [...letters.slice(0, head), "…", ...letters.slice(-tail)].join("");
}

function signed(value, digits) {
  if (!known(value)) return "–";
  const size = Math.abs(value) < 1e5 ? Math.abs(value).toFixed(digits) : Math.abs(value).toExponential(1);
  if (Number(size) === 0) return size;
  return (value < 0 ? "−" : "+") + size;
}

function figure(value, digits) {
  const size = Math.abs(value);
  const extreme = size >= 1e9 || (size > 0 && size < 1e-4);
  return minus(
    extreme ? value.toExponential(1) : value.toLocaleString("en", { maximumSignificantDigits: digits }),
  );
}

/** Whether a series' moves are returns. A negative number stands for the whole panel. */
const inPercent = (j) => data.inPercent[j] ?? isReturns;
const percentText = (value) => (known(value) ? `${signed(value, Math.abs(value) < 10 ? 2 : 1)}%` : "–");

/** A series' value in the unit of the charts. `rounded_values` in packing.py keeps these digits exact. */
function amount(value, j) {
  if (!known(value)) return "–";
  if (inPercent(j)) return percentText(value);
  if (isLevels) return figure(value, Math.abs(value) < 1 ? 4 : 6);
  return (value > 0 ? "+" : "") + figure(value, 4);
}

const share = (value, digits = 1) => (known(value) ? `${minus((100 * value).toFixed(digits))}%` : "–");
const signedShare = (value, digits) => (known(value) ? `${signed(100 * value, digits)}%` : "–");
const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const plainTick = (value) => figure(value, 7);
const percentScale = { tick: (value) => `${plainTick(value)}%`, text: percentText };
const scaleOf = (j) => (inPercent(j) ? percentScale : { tick: plainTick, text: (value) => amount(value, j) });
const shareTick = (value) => `${plainTick(100 * value)}%`;

/** The multiples of a round step between two values: about `count` of them. */
function roundTicks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.85);
  const first = Math.ceil(low / step);
  return range(Math.floor(high / step) - first + 1, first).map((k) => k * step + 0); // adding 0 turns −0 into 0
}
