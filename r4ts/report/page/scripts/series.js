// Everything about one series, and the search box that finds it.

const MOST_SERIES_FINDINGS = 5;
const MOST_SERIES_LOADINGS = 6;
const MOST_MATCHES = 60;

/** A series' packed values on the rows from `first` to `last`, as far as the page holds them. */
function valuesOf(packed, j, first, last = timeline.length - 1) {
  const firstHeld = timeline.length - packed.rows;
  const values = unstepped(packed, j);
  const start = Math.max(first, firstHeld);
  const rows = range(Math.max(0, last - start + 1), start);
  return [rows, rows.map((row) => values[row - firstHeld])];
}

const linesOf = (j) => findingLines.filter((item) => seriesOf(item).includes(j));

function priceChart(j, first, last, more) {
  const { prices } = data.series;
  const measure = data.series.measures[j];
  const [rows, values] = valuesOf(prices, j, first, last);
  if (!values.some(known)) return empty(`This page holds no value of it on these ${data.period}s.`);
  const found = rows.map(() => []);
  const shaded = linesOf(j).flatMap((item) => (item.span ? [item.span] : []));
  const own = data.findings.items.filter(
    (item) => item.series === j || (item.incident && item.involves.includes(j)),
  );
  for (const item of own) found[item.row - rows[0]]?.push(item);
  let latest = values.find(known); // where to mark a value that was set aside
  const marks = values.map((value, i) => {
    if (known(value)) latest = value;
    return found[i].length ? latest : NaN;
  });
  const layers = [
    { mark: "line", name: measure, values, paint: INK, weight: 1.3 },
    { mark: "dots", values: marks, paints: found.map(([item]) => item && findingPaint(item)), size: 3.6 },
  ];
  const notes = (i) => found[i].map((item) => item.detail);
  const onPick = (i) => found[i].length && openFinding(found[i][0]);
  const scale = { tick: plainTick, text: (value) => figure(value, prices.digits), floor: NaN, gutter: 6 };
  return chart({
    label: `${measure} of ${data.names[j]}`,
    rows,
    layers,
    shaded,
    notes,
    onPick,
    ...scale,
    ...more,
  });
}

function volumeChart(j, first) {
  if (!data.series.volume) return null;
  const [rows, values] = valuesOf(data.series.volume, j, first);
  if (!values.some(known)) return null;
  const layers = [{ mark: "bars", name: "Volume", values, paint: "var(--neutral)" }];
  const scale = { tick: compact, text: compact, gutter: 6, span: [first, rows.at(-1)] };
  return [
    caption(rows[0] > first ? `Volume, since ${timeline.label(rows[0])}` : "Volume"),
    chart({ label: "Volume", rows, layers, height: 110, ...scale }),
  ];
}

function historyCard(j) {
  const plots = html("div");
  const held = data.series.prices.rows;
  const marked = linesOf(j).length ? ", with its findings marked, and shaded if they last" : "";
  function show(count) {
    const first = timeline.length - count;
    fill(
      plots,
      caption(data.series.measures[j] + marked),
      priceChart(j, first, undefined, { height: 280 }),
      volumeChart(j, first),
    );
  }
  const spans = spanOptions(held, timeline.length);
  show(held);
  return html(
    "div",
    { class: "card" },
    html(
      "div",
      { class: "line" },
      html("h3", {}, data.names[j]),
      copyButton({ at: "series", name: data.names[j] }),
    ),
    statusRemark(j),
    holdingRemark(j),
    betasRemark(j),
    spans.length > 1 && choice(spans, show),
    plots,
  );
}

function findingsCard(j) {
  const own = linesOf(j);
  if (!own.length) return null;
  const entry = (item) =>
    html(
      "li",
      {},
      html(
        "a",
        { href: `#${item.id}` },
        html("span", { class: "line" }, kindTag(item), html("span", { class: "when" }, item.when)),
        html("span", { class: "sentence" }, withCost(item)),
      ),
    );
  const all = address.link({ at: "anomalies", series: data.names[j] });
  return html(
    "div",
    { class: "card" },
    html("h3", {}, "Its latest findings"),
    html("ul", { class: "findings" }, own.slice(0, MOST_SERIES_FINDINGS).map(entry)),
    own.length > MOST_SERIES_FINDINGS &&
      html("p", { class: "more" }, html("a", { href: all }, `All ${whole(own.length)} in the list`)),
  );
}

function peersCard(j) {
  const lines = data.series.peers[j].map(([peer, correlation]) =>
    gaugeLine(seriesLink(peer), correlation, 1),
  );
  const peers = lines.length > 0 && [
    remark("Their correlations with it, in the latest fit."),
    gaugeTable(lines),
  ];
  const leads = leadRemarks(j).filter(Boolean);
  if (!peers && !leads.length) return null;
  return html("div", { class: "card" }, html("h3", {}, peers ? "Closest peers" : "Leads"), peers, leads);
}

function loadingsCard(j) {
  const entries = []; // the same-day factors first, and each model's by size
  for (const { model, series, loadings, titles } of data.factors) {
    if (!series.includes(j)) continue;
    const prefix = model === "lagged" ? "Lagged " : "";
    const own = loadings.map((values, k) => ({
      title: `${prefix}${k + 1}: ${titles[k]}`,
      value: values[series.indexOf(j)],
    }));
    entries.push(...own.sort((a, b) => Math.abs(b.value) - Math.abs(a.value)));
  }
  if (!entries.length) return null;
  const largest = largestOf(entries.map(({ value }) => value));
  const lines = entries.map(({ title, value }) => gaugeLine(title, value, largest));
  const rest = lines.splice(MOST_SERIES_LOADINGS);
  const more =
    rest.length > 0 &&
    html("details", {}, html("summary", {}, `${rest.length} more`), gaugeTable(rest, "worded"));
  const body = [remark("On the factors of the latest fit."), gaugeTable(lines, "worded"), more];
  return html("div", { class: "card" }, html("h3", {}, "Loadings"), body);
}

function outlookCard(j) {
  if (!data.forecasts.series.includes(j)) return null;
  const [, forecast, lower, upper] = outlookOf(j).map((values) => amount(values[data.forecasts.past], j));
  return html(
    "div",
    { class: "card" },
    html("h3", {}, "Outlook", statusTag(j)),
    remark(`Next ${data.period}: ${forecast}, from ${lower} to ${upper}.`),
    fan(j, 170),
  );
}

function showSeries(text) {
  const { series } = text ? matchingSeries(text) : { series: [data.series.first] };
  const notice = matchNotice(text) && html("p", { class: "notice" }, matchNotice(text));
  const [j] = series;
  const offered = series
    .slice(0, MOST_MATCHES)
    .map((each) => html("li", {}, seriesLink(each, data.names[each])));
  const body =
    series.length === 1
      ? [
          html("div", { class: linesOf(j).length ? "pair" : "stack" }, historyCard(j), findingsCard(j)),
          html("div", { class: "trio" }, peersCard(j), loadingsCard(j), outlookCard(j)),
        ]
      : html(
          "ul",
          { class: "matches" },
          offered,
          series.length > offered.length &&
            html("li", {}, `and ${whole(series.length - offered.length)} more`),
        );
  fill(byId("series-view"), notice, body);
}

function setUpSeries() {
  const search = byId("search");
  const find = () => search.value.trim() && address.go({ at: "series", name: search.value });
  suggestSeries(search, find);
  search.addEventListener("keydown", (event) => event.key === "Enter" && find());
  search.addEventListener("focus", () => search.select());
  let showing;
  address.onChange(({ name }) => {
    if (name === showing) return;
    showing = name;
    search.value = name;
    showSeries(name);
  });
}
