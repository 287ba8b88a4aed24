// One finding: the rows around it, what was expected, and what its peers did.

const PEER_STYLES = [
  { paint: "var(--up)" },
  { paint: "var(--down)", dash: "6 4" },
  { paint: "var(--neutral)", dash: "1 4", weight: 2.2 },
];

/** What happened and what was foreseen, as layers: levels are a line, and moves are bars. */
function observedLayers(name, observed, lower, upper, paints) {
  const interval = `${figure(100 * data.coverage, 6)}% interval`;
  return [
    isLevels ? { mark: "line", name, values: observed, paint: INK } : { mark: "bars", name, values: observed, paint: "var(--neutral)", paints },
    { mark: "band", name: interval, values: lower, upper, paint: "var(--band)" },
  ];
}

/** The two charts of the rows around a finding, each with its caption: its own values, and its path beside others'. */
function nearCharts(item) {
  const { items, tracks, paths, peers, before, after } = data.findings;
  const first = Math.max(0, item.row - before);
  const rows = range(Math.min(timeline.length - 1, item.row + after) - first + 1, first);
  const [at, skipped, market] = [item.row - first, first - item.row + before, item.series < 0];
  const line = (from, which) => track(from, which, item.number, items.length, before + after + 1).slice(skipped, skipped + rows.length);
  const [observed, expected, lower, upper] = range(4).map((which) => line(tracks, which));
  const common = { rows, height: 180, shaded: item.span ? [item.span] : [], rule: { row: item.row, text: item.date } };
  const paint = findingPaint(item);

  const layers = observedLayers(market ? "Median series" : "Observed", observed, lower, upper, { [at]: paint });
  layers.push({ mark: "dots", name: "Expected", values: expected, paint: INK, hollow: true, size: 2.2 });
  if (isLevels) layers.push({ mark: "dots", values: observed.map((value, i) => (i === at ? value : NaN)), paint, size: 4 });
  const own = `${market ? "The median series' move" : isLevels ? "Its value" : "Its move"} on each ${data.period}`;

  const lines = peers[item.number].map((j, k) => ({ mark: "line", name: data.names[j], values: line(paths, 1 + k), ...PEER_STYLES[k] }));
  const named = market ? (item.span ? "Some of the series" : "The largest movers") : item.kind === "swapped" ? "Beside the other series" : "Beside its closest peers";
  const others = lines.length ? named : "Its path; no peer is named for this one";
  if (!market) lines.unshift({ mark: "line", name: item.name, values: line(paths, 0), paint: INK, weight: 2.4 });
  const base = item.span ? timeline.label(Math.max(first, item.span[0] - 1)) : `the ${data.period} before`;
  const beside = `${others}: change from ${base}${isReturns ? "" : ", each scaled to its own range"}`;
  const scale = isReturns ? { tick: amountTick, text: amount } : { tick: plainTick, text: (value) => signed(value, 2) };

  return [
    [caption(own), chart({ ...common, label: own, layers, tick: amountTick, text: amount, floor: isLevels ? NaN : 0 })],
    lines.length > 0 && [caption(beside), chart({ ...common, label: beside, layers: lines, ...scale })],
  ];
}

/** An episode of one series is shown whole, on its prices. One that was raised before the page's rows has nothing near. */
function findingCharts(item) {
  const [own, beside] = item.row < 0 ? [] : nearCharts(item);
  if (!item.span || item.series < 0) return [own, beside];
  const [start, stop] = item.span;
  const margin = Math.max(data.findings.before, stop - start);
  const prices = priceChart(item.series, start - margin, Math.min(timeline.length - 1, stop + (margin >> 1)), { height: 180, shaded: [item.span] });
  return [caption(`${data.series.measure}, with the episode shaded`), prices, data.findings.peers[item.number].length ? beside : own];
}

function evidence({ number }) {
  const [chance, activity] = ["p_fault", "activity"].map((name) => data.findings.numbers[name][number]);
  const odds = chance < 0.01 ? "under 1%" : chance > 0.99 ? "over 99%" : share(chance, 0);
  return [
    known(chance) && `The chance of a fault in the data is ${odds}.`,
    known(activity) && `Trading activity was ${signed(activity, 1)}, where 0 is ordinary.`,
  ];
}

function showDetail(item) {
  if (!item) return fill(byId("detail"), empty("Nothing to show."));
  const name = html("h3", {}, item.series < 0 ? item.name : seriesLink(item.series, item.name));
  fill(
    byId("detail"),
    html("div", { class: "line" }, name, kindTag(item), html("span", { class: "when" }, item.date), copyButton({ at: "anomalies", finding: item.id })),
    html("p", { class: "sentence" }, item.detail),
    remark([item.note, ...evidence(item)].filter(Boolean).join(" ")),
    findingCharts(item),
  );
}

const findingPaint = (item) => (item.span ? "var(--episode)" : item.series < 0 ? "var(--market)" : !item.score ? INK : item.score.startsWith("−") ? "var(--down)" : "var(--up)");
const kindTag = (item) => html("span", { class: `kind ${item.kind}${item.fault ? " fault" : ""}${item.span ? " lasting" : ""}` }, item.kind);
