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
  if (item.incident) return "Beside others that carry it";
  if (ofPanel(item)) return item.span ? "Some of the series" : "The largest movers";
  return item.family === "episodes" && item.fault ? "Beside the other series" : "Beside its closest peers";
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

/** What lasts in one series, whole, on its prices. */
function episodeChart(item) {
  const [start, stop] = item.span;
  const margin = Math.max(data.findings.before, stop - start);
  const last = Math.min(timeline.length - 1, stop + Math.floor(margin / 2));
  return [
    caption(`${data.series.measures[item.series]}, with its span shaded`),
    priceChart(item.series, start - margin, last, { height: 180, shaded: [item.span] }),
  ];
}

function findingCharts(item) {
  const isOnPage = item.row >= 0; // an open episode may have been raised before the page's rows
  if (!item.span || ofPanel(item)) return isOnPage && [valuesChart(item), pathsChart(item)];
  const nearChart = data.findings.peers[item.number].length ? pathsChart : valuesChart;
  const predatesValues = item.span[0] < timeline.length - data.series.prices.rows;
  if (item.incident && isOnPage && predatesValues)
    return [valuesChart(item), item.involves.length > 1 && pathsChart(item)];
  return [episodeChart(item), isOnPage && nearChart(item)];
}

function chanceText(chance) {
  if (chance < 0.01) return "under 1%";
  if (chance > 0.99) return "over 99%";
  return share(chance, 0);
}

function evidence({ number, span, open, when, date }) {
  const chance = data.findings.numbers.p_fault[number];
  const activity = data.findings.numbers.activity[number];
  return [
    span && when !== date && `It was raised on ${date}${open ? ", and is still open" : ""}.`,
    known(chance) && `As of that ${data.period}, the chance of a fault in the data is ${chanceText(chance)}.`,
    known(activity) && `Trading activity was ${signed(activity, 1)}, where 0 is ordinary.`,
  ];
}

const withCommas = (parts) => parts.map((part, k) => [k > 0 && ", ", part]);

function carriersRemark({ incident, involves }) {
  if (!incident || involves.length < 2) return null;
  const links = withCommas(involves.map((j) => seriesLink(j)));
  return html("p", { class: "quiet carriers" }, `${whole(involves.length)} series carry it: `, links, ".");
}

const findingLink = (item, text) => html("a", { href: `#${item.id}`, class: "whole" }, text);

/** The findings that a fault of the feed holds, by date and kind. */
function heldRemarks({ held }) {
  const groups = new Map();
  for (const item of [...held].sort((a, b) => a.row - b.row)) {
    const title = `${item.date}, ${item.kind}${item.fault ? "" : " (likely real)"}: `;
    const link = findingLink(item, `${data.short[item.series]} ${item.observed}`.trim());
    groups.set(title, [...(groups.get(title) ?? []), link]);
  }
  const lines = [...groups].map(([title, links]) =>
    html("p", { class: "quiet held" }, title, withCommas(links)),
  );
  return held.length > 0 && [caption("The findings that it holds"), lines];
}

function holderRemark(item) {
  if (!item.holder) return null;
  const { kind, when } = lineOf(item);
  const link = findingLink(lineOf(item), `${kind}, ${when}`);
  return html("p", { class: "quiet holder" }, "It is part of a fault of the feed: ", link, ".");
}

function showDetail(item, onClose) {
  const name = html("h3", {}, ofPanel(item) ? item.name : seriesLink(item.series, item.name));
  const title = html(
    "div",
    { class: "line" },
    name,
    kindTag(item),
    html("span", { class: "when" }, item.when),
  );
  const buttons = [
    copyButton({ finding: item.id }),
    html("button", { type: "button", class: "close", click: onClose }, "Close"),
  ];
  fill(
    byId("detail"),
    html("div", { class: "head" }, title, html("span", { class: "actions" }, buttons)),
    html("p", { class: "sentence" }, item.detail),
    remark([item.cost, ...evidence(item)].filter(Boolean).join(" ")),
    carriersRemark(item),
    holderRemark(item),
    heldRemarks(item),
    findingCharts(item),
  );
}
