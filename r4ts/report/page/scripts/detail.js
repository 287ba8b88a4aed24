// One finding: the rows around it, what was expected, and what its peers did.

const PEER_STYLES = [
  { paint: "var(--up)" },
  { paint: "var(--down)", dash: "6 4" },
  { paint: "var(--neutral)", dash: "1 4", weight: 2.2 },
];

const ofPanel = (item) => item.series < 0;
/** The series whose finding it is: for an incident, all that carry it. */
const seriesOf = (item) => item.carriers ?? [item.series];
const scoreOf = (item) => data.findings.numbers.score[item.number];
const kindTag = (item) =>
  html("span", { class: `kind ${item.family}${item.fault ? " fault" : ""}` }, item.kind);

function findingPaint(item) {
  if (item.span) return "var(--episode)";
  if (ofPanel(item)) return "var(--market)";
  if (!known(scoreOf(item))) return INK;
  return scoreOf(item) < 0 ? "var(--down)" : "var(--up)";
}

/** What happened and what was foreseen, as layers: levels are a line, and moves are bars. */
function observedLayers(name, observed, lower, upper, paints) {
  const interval = `${figure(100 * data.coverage, 6)}% interval`;
  return [
    isLevels
      ? { mark: "line", name, values: observed, paint: INK }
      : { mark: "bars", name, values: observed, paint: "var(--neutral)", paints },
    { mark: "band", name: interval, values: lower, upper, paint: "var(--band)" },
  ];
}

/** What the charts of the rows around a finding share: their settings, and a reader of its packed lines. */
function surroundings(item) {
  const { items, before, after } = data.findings;
  const first = Math.max(0, item.row - before);
  const last = Math.min(timeline.length - 1, item.row + after);
  const rows = range(last - first + 1, first);
  const skipped = first - (item.row - before);
  return {
    settings: {
      rows,
      height: 180,
      shaded: item.span ? [item.span] : [],
      rule: { row: item.row, text: item.date },
    },
    line: (packed, which) =>
      track(packed, which, item.number, items.length, before + after + 1).slice(
        skipped,
        skipped + rows.length,
      ),
  };
}

/** A finding's own values, with what was expected. */
function valuesChart(item) {
  const { settings, line } = surroundings(item);
  const [observed, expected, lower, upper] = range(4).map((which) => line(data.findings.tracks, which));
  const at = item.row - settings.rows[0];
  const paint = findingPaint(item);
  const layers = observedLayers(ofPanel(item) ? "Median series" : "Observed", observed, lower, upper, {
    [at]: paint,
  });
  layers.push({ mark: "dots", name: "Expected", values: expected, paint: INK, hollow: true, size: 2.2 });
  if (isLevels)
    layers.push({
      mark: "dots",
      values: observed.map((value, i) => (i === at ? value : NaN)),
      paint,
      size: 4,
    });
  const own = isLevels ? "Its value" : "Its move";
  const label = `${ofPanel(item) ? "The median series' move" : own} on each ${data.period}`;
  return [
    caption(label),
    chart({ ...settings, label, layers, ...scaleOf(item.series), floor: isLevels ? NaN : 0 }),
  ];
}

/** The series that a fault of the feed names are those that it involves, and not the closest. */
function peersTitle(item) {
  if (!data.findings.peers[item.number].length) return "Its path; no peer is named for this one";
  if (item.carriers) return "Beside others that carry it";
  if (ofPanel(item)) return item.span ? "Some of the series" : "The largest movers";
  return item.span && item.fault ? "Beside the other series" : "Beside its closest peers";
}

/** A finding's path, beside those of the series that its sentence names. */
function pathsChart(item) {
  const { paths, peers } = data.findings;
  const { settings, line } = surroundings(item);
  const layers = peers[item.number].map((j, k) => ({
    mark: "line",
    name: data.names[j],
    values: line(paths, 1 + k),
    ...PEER_STYLES[k],
  }));
  if (!ofPanel(item))
    layers.unshift({ mark: "line", name: item.name, values: line(paths, 0), paint: INK, weight: 2.4 });
  if (!layers.length) return null;
  const origin = item.span
    ? timeline.label(Math.max(settings.rows[0], item.span[0] - 1))
    : `the ${data.period} before`;
  const areReturns = [item.series, ...peers[item.number]].every(inPercent);
  const label = `${peersTitle(item)}: change from ${origin}${areReturns ? "" : ", each scaled to its own range"}`;
  const scale = areReturns ? percentScale : { tick: plainTick, text: (value) => signed(value, 2) };
  return [caption(label), chart({ ...settings, label, layers, ...scale })];
}

/** An episode of one series, whole, on its prices. */
function episodeChart(item) {
  const [start, stop] = item.span;
  const margin = Math.max(data.findings.before, stop - start);
  const last = Math.min(timeline.length - 1, stop + Math.floor(margin / 2));
  return [
    caption(`${data.series.measures[item.series]}, with the ${item.carriers ? "incident" : "episode"} shaded`),
    priceChart(item.series, start - margin, last, { height: 180, shaded: [item.span] }),
  ];
}

function findingCharts(item) {
  const isOnPage = item.row >= 0; // an open episode may have been raised before the page's rows
  if (!item.span || ofPanel(item)) return isOnPage && [valuesChart(item), pathsChart(item)];
  const nearChart = data.findings.peers[item.number].length ? pathsChart : valuesChart;
  const predatesValues = item.span[0] < timeline.length - data.series.prices.rows;
  if (item.carriers && isOnPage && predatesValues)
    return [valuesChart(item), item.carriers.length > 1 && pathsChart(item)];
  return [episodeChart(item), isOnPage && nearChart(item)];
}

function chanceText(chance) {
  if (chance < 0.01) return "under 1%";
  if (chance > 0.99) return "over 99%";
  return share(chance, 0);
}

function evidence({ number }) {
  const chance = data.findings.numbers.p_fault[number];
  const activity = data.findings.numbers.activity[number];
  return [
    known(chance) && `The chance of a fault in the data is ${chanceText(chance)}.`,
    known(activity) && `Trading activity was ${signed(activity, 1)}, where 0 is ordinary.`,
  ];
}

function carriersRemark({ carriers }) {
  if (!(carriers?.length > 1)) return null;
  const links = carriers.map((j, k) => [k > 0 && ", ", seriesLink(j)]);
  return html("p", { class: "quiet carriers" }, `${whole(carriers.length)} series carry it: `, links, ".");
}

function showDetail(item) {
  if (!item) return fill(byId("detail"), empty("Nothing to show."));
  const name = html("h3", {}, ofPanel(item) ? item.name : seriesLink(item.series, item.name));
  fill(
    byId("detail"),
    html(
      "div",
      { class: "line" },
      name,
      kindTag(item),
      html("span", { class: "when" }, item.date),
      copyButton({ at: "anomalies", finding: item.id }),
    ),
    html("p", { class: "sentence" }, item.detail),
    remark([item.note, ...evidence(item)].filter(Boolean).join(" ")),
    carriersRemark(item),
    findingCharts(item),
  );
}
