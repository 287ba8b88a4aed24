// Everything about one series, and the search box that finds it.

const MOST_SERIES_FINDINGS = 5;
const MOST_SERIES_LOADINGS = 6;
const MOST_MATCHES = 60;

/** The series whose name is the text, or failing that those whose names hold it. */
function matchingSeries(text) {
  const where = (test) => range(data.names.length).filter((j) => test(data.names[j]));
  const wanted = text.trim().toLowerCase();
  const same = where((name) => name === text);
  if (same.length) return { exact: true, series: same };
  const sameButForCase = where((name) => name.trim().toLowerCase() === wanted);
  if (sameButForCase.length) return { exact: true, series: sameButForCase };
  return { exact: false, series: where((name) => name.toLowerCase().includes(wanted)) };
}

/** What to tell a reader whose text is no series' name. */
function matchNotice(text) {
  const { exact, series } = matchingSeries(text);
  if (exact || !text.trim()) return "";
  const opening = `No series is named “${text.trim()}”`;
  if (!series.length) return `${opening}, and no name holds it.`;
  if (series.length === 1) return `${opening}. Showing the one whose name holds it.`;
  return `${opening}. Showing the ${whole(series.length)} whose names hold it.`;
}

/** A series' packed values on the rows from `first` to `last`, as far as the page holds them. */
function valuesOf(packed, j, first, last = timeline.length - 1) {
  const firstHeld = timeline.length - packed.rows;
  const values = unstepped(packed, j);
  const start = Math.max(first, firstHeld);
  const rows = range(Math.max(0, last - start + 1), start);
  return [rows, rows.map((row) => values[row - firstHeld])];
}

const findingsOf = (j) => data.findings.items.filter((item) => seriesOf(item).includes(j));

function priceChart(j, first, last, more) {
  const { prices } = data.series;
  const measure = data.series.measures[j];
  const [rows, values] = valuesOf(prices, j, first, last);
  if (!values.some(known)) return empty(`This page holds no value of it on these ${data.period}s.`);
  const found = rows.map(() => []);
  const own = findingsOf(j);
  const shaded = own.filter((item) => item.span).map((item) => item.span);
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
  function show(count) {
    const first = timeline.length - count;
    fill(
      plots,
      caption(`${data.series.measures[j]}, with its findings marked and its episodes shaded`),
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
    data.series.remarks[j] &&
      html("p", { class: "problem" }, `In doubt on the latest ${data.period}. ${data.series.remarks[j]}`),
    holdingRemark(j),
    betasRemark(j),
    spans.length > 1 && choice(spans, show),
    plots,
  );
}

function findingsCard(j) {
  const own = findingsOf(j);
  const entry = (item) =>
    html(
      "li",
      {},
      html(
        "a",
        { href: `#${item.id}` },
        html("span", { class: "line" }, kindTag(item), html("span", { class: "when" }, item.date)),
        html("span", { class: "sentence" }, `${item.detail} ${item.note}`),
      ),
    );
  const all = `${address.link({ at: "anomalies", series: data.names[j] })}&kind=&from=&to=&finding=`;
  return html(
    "div",
    { class: "card" },
    html("h3", {}, "Its latest findings"),
    own.length
      ? html("ul", { class: "findings" }, own.slice(0, MOST_SERIES_FINDINGS).map(entry))
      : empty("This page lists none."),
    own.length > MOST_SERIES_FINDINGS &&
      html("p", { class: "more" }, html("a", { href: all }, `All ${whole(own.length)} in the list`)),
  );
}

function peersCard(j) {
  const lines = data.series.peers[j].map(([peer, correlation]) =>
    gaugeLine(seriesLink(peer), correlation, 1),
  );
  const body = lines.length
    ? [remark("Their correlations with it, in the latest fit."), gaugeTable(lines)]
    : empty("The latest fit gives it no close peer.");
  return html("div", { class: "card" }, html("h3", {}, "Closest peers"), body, leadRemarks(j));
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
  const largest = largestOf(entries.map(({ value }) => value));
  const lines = entries.map(({ title, value }) => gaugeLine(title, value, largest));
  const rest = lines.splice(MOST_SERIES_LOADINGS);
  const more =
    rest.length > 0 &&
    html("details", {}, html("summary", {}, `${rest.length} more`), gaugeTable(rest, "worded"));
  const body = lines.length
    ? [remark("On the factors of the latest fit."), gaugeTable(lines, "worded"), more]
    : empty("It is in no factor of the latest fit.");
  return html("div", { class: "card" }, html("h3", {}, "Loadings"), body);
}

function outlookCard(j) {
  if (!data.forecasts.series.includes(j))
    return html("div", { class: "card" }, html("h3", {}, "Outlook"), empty("It has no outlook."));
  const [, forecast, lower, upper] = outlookOf(j).map((values) => amount(values[data.forecasts.past], j));
  return html(
    "div",
    { class: "card" },
    html("h3", {}, "Outlook"),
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
          html("div", { class: "pair" }, historyCard(j), findingsCard(j)),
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
  fill(
    byId("series-names"),
    data.names.map((name) => html("option", { value: name })),
  );
  search.addEventListener("keydown", (event) => event.key === "Enter" && find());
  search.addEventListener("input", ({ inputType }) => {
    const wasPicked = inputType === undefined || inputType === "insertReplacementText"; // and not typed
    if (wasPicked) find();
  });
  search.addEventListener("focus", () => search.select());
  let showing;
  address.onChange(({ name }) => {
    if (name === showing) return;
    showing = name;
    search.value = name;
    showSeries(name);
  });
}
