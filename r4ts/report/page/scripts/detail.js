// One anomaly or market event: the rows around it, what was expected, and what its peers did.

const PEER_STYLES = [
  { paint: "var(--up)" },
  { paint: "var(--down)", dash: "6 4" },
  { paint: "#7b8696", dash: "1 4", weight: 2.2 },
];

/** The moves added up, from zero on the row before `at`. A missing value leaves a gap. */
function summed(moves, at) {
  let total = 0;
  const totals = moves.map((move) => (total += known(move) ? move : 0));
  return totals.map((value, i) => (known(moves[i]) ? value - (totals[at - 1] ?? 0) : NaN));
}

/** A series as it is compared with others: a percent change, or for unlike units, in its own spread. */
function comparable(values, at) {
  if (isReturns) return summed(values, at).map(shown);
  const path = isLevels ? values : summed(values, at);
  const base = path.slice(0, at).findLast(known) ?? path.find(known);
  const reach = Math.max(...path.filter(known).map((value) => Math.abs(value - base)));
  return path.map((value) => (value - base) / (reach || 1));
}

/** What happened and what was foreseen, as layers: levels are a line, and moves are bars. */
function observedLayers(name, observed, lower, upper, paints) {
  const interval = `${figure(100 * data.coverage, 6)}% interval`;
  return [
    isLevels ? { mark: "line", name, values: observed, paint: INK } : { mark: "bars", name, values: observed, paint: "#7b8696", paints },
    { mark: "band", name: interval, values: lower, upper, paint: "var(--band)" },
  ];
}

function showDetail(item) {
  if (!item) return fill(byId("detail"), empty("Nothing to show."));
  const { items, tracks, peers, before, after } = data.findings;
  const first = Math.max(0, item.row - before);
  const rows = range(Math.min(timeline.length - 1, item.row + after) - first + 1, first);
  const [at, skipped, market] = [item.row - first, first - item.row + before, item.kind === "market"];
  const line = (which) => track(tracks, which, item.number, items.length, before + after + 1).slice(skipped, skipped + rows.length);
  const [observed, expected, lower, upper] = range(4).map((which) => line(which).map(shown));
  const common = { rows, height: 180, rule: { row: item.row, text: item.date } };
  const paint = market ? "var(--market)" : item.score.startsWith("−") ? "var(--down)" : "var(--up)";

  const layers = observedLayers(market ? "Median series" : "Observed", observed, lower, upper, { [at]: paint });
  layers.push({ mark: "dots", name: "Expected", values: expected, paint: INK, hollow: true, size: 2.2 });
  if (isLevels) layers.push({ mark: "dots", values: observed.map((value, i) => (i === at ? value : NaN)), paint, size: 4 });
  const own = `${market ? "The median series' move" : isLevels ? "Its value" : "Its move"} on each ${data.period}`;

  const paths = peers[item.number].map((j, k) => ({ mark: "line", name: data.names[j], values: comparable(line(4 + k), at), ...PEER_STYLES[k] }));
  const others = market ? "The largest movers" : paths.length ? "Beside its closest peers" : "Its path; no peer is named for this one";
  if (!market) paths.unshift({ mark: "line", name: item.name, values: comparable(line(0), at), paint: INK, weight: 2.4 });
  const beside = `${others}: change from the ${data.period} before${isReturns ? "" : ", each scaled to its own range"}`;
  const scale = isReturns ? { tick: amountTick, text: amount } : { tick: plainTick, text: (value) => signed(value, 2) };

  fill(
    byId("detail"),
    html("div", { class: "line" }, html("h3", {}, item.name), kindTag(item), html("span", { class: "when" }, item.date)),
    html("p", { class: "sentence" }, item.detail),
    caption(own),
    chart({ ...common, label: own, layers, tick: amountTick, text: amount, floor: isLevels ? NaN : 0 }),
    caption(beside),
    chart({ ...common, label: beside, layers: paths, ...scale }),
  );
}

const kindTag = (item) => html("span", { class: `kind ${item.kind}` }, item.kind);
