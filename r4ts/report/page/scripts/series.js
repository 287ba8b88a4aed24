// Everything about one series, and the search box that finds it.

const SERIES = { listed: 5, loadings: 6, offered: 60 }; // the most findings, factors and matching names shown

/** A series' packed values on the rows from `first` to `last`, as far as the page holds them. */
function valuesOf(packed, j, first, last = timeline.length - 1) {
  const [held, all] = [timeline.length - packed.rows, unstepped(packed, j)];
  const rows = range(Math.max(0, last - Math.max(first, held) + 1), Math.max(first, held));
  return [rows, rows.map((row) => all[row - held])];
}

function priceChart(j, first, last, more) {
  const { measure, prices } = data.series;
  const [rows, values] = valuesOf(prices, j, first, last);
  if (!values.some(known)) return empty(`This page holds no value of it on these ${data.period}s.`);
  const found = rows.map(() => []);
  const own = data.findings.items.filter((item) => item.series === j);
  const shaded = own.filter((item) => item.span).map((item) => item.span);
  for (const item of own) found[item.row - rows[0]]?.push(item);
  let latest = values.find(known); // where to mark a value that was set aside
  const marks = values.map((value, i) => ((latest = known(value) ? value : latest), found[i].length ? latest : NaN));
  const layers = [
    { mark: "line", name: measure, values, paint: INK, weight: 1.3 },
    { mark: "dots", values: marks, paints: found.map(([item]) => item && findingPaint(item)), size: 3.6 },
  ];
  const [notes, onPick] = [(i) => found[i].map((item) => item.detail), (i) => found[i].length && openFinding(found[i][0])];
  const scale = { tick: plainTick, text: (value) => figure(value, prices.digits), floor: NaN, gutter: 6 };
  return chart({ label: `${measure} of ${data.names[j]}`, rows, layers, shaded, notes, onPick, ...scale, ...more });
}

function volumeChart(j, first) {
  const [rows, values] = data.series.volume ? valuesOf(data.series.volume, j, first) : [[], []];
  if (!values.some(known)) return null;
  const layers = [{ mark: "bars", name: "Volume", values, paint: "var(--neutral)" }];
  const scale = { tick: compact, text: compact, gutter: 6, span: [first, rows.at(-1)] };
  return [caption(rows[0] > first ? `Volume, since ${timeline.label(rows[0])}` : "Volume"), chart({ label: "Volume", rows, layers, height: 110, ...scale })];
}

function historyCard(j) {
  const [plots, held] = [html("div"), data.series.prices.rows];
  function show(count) {
    const first = timeline.length - count;
    fill(plots, caption(`${data.series.measure}, with its findings marked and its episodes shaded`), priceChart(j, first, undefined, { height: 280 }), volumeChart(j, first));
  }
  const spans = spanOptions(held, timeline.length);
  show(held);
  return html(
    "div",
    { class: "card" },
    html("div", { class: "line" }, html("h3", {}, data.names[j]), copyButton({ at: "series", name: data.names[j] })),
    data.series.remarks[j] && html("p", { class: "problem" }, `In doubt on the latest ${data.period}. ${data.series.remarks[j]}`),
    holdingRemark(j),
    spans.length > 1 && choice(spans, show),
    plots,
  );
}

function findingsCard(j) {
  const own = data.findings.items.filter((item) => item.series === j);
  const entry = (item) =>
    html("li", {}, html("a", { href: `#${item.id}` },
      html("span", { class: "line" }, kindTag(item), html("span", { class: "when" }, item.date)),
      html("span", { class: "sentence" }, `${item.detail} ${item.note}`),
    ));
  const all = `${address.link({ at: "anomalies", series: data.names[j] })}&kind=&from=&to=&finding=`;
  return html(
    "div",
    { class: "card" },
    html("h3", {}, "Its latest findings"),
    own.length ? html("ul", { class: "findings" }, own.slice(0, SERIES.listed).map(entry)) : empty("This page lists none."),
    own.length > SERIES.listed && html("p", { class: "more" }, html("a", { href: all }, `All ${whole(own.length)} in the list`)),
  );
}

function peersCard(j) {
  const lines = data.series.peers[j].map(([peer, correlation]) => gaugeLine(seriesLink(peer), correlation, 1));
  const body = lines.length ? [remark("Their correlations with it, in the latest fit."), gaugeTable(lines)] : empty("The latest fit gives it no close peer.");
  return html("div", { class: "card" }, html("h3", {}, "Closest peers"), body, leadRemarks(j));
}

function loadingsCard(j) {
  const entries = data.factors.flatMap(({ model, series, loadings, titles }) =>
    series.includes(j) ? loadings.map((values, k) => [`${model === "lagged" ? "Lagged " : ""}${k + 1}: ${titles[k]}`, values[series.indexOf(j)], model]) : [],
  );
  entries.sort(([, a, one], [, b, other]) => other.localeCompare(one) || Math.abs(b) - Math.abs(a));
  const lines = entries.map(([title, value]) => gaugeLine(title, value, largestOf(entries.map(([, each]) => each))));
  const rest = lines.splice(SERIES.loadings);
  const more = rest.length > 0 && html("details", {}, html("summary", {}, `${rest.length} more`), gaugeTable(rest, "worded"));
  const body = lines.length ? [remark("On the factors of the latest fit."), gaugeTable(lines, "worded"), more] : empty("It is in no factor of the latest fit.");
  return html("div", { class: "card" }, html("h3", {}, "Loadings"), body);
}

function outlookCard(j) {
  if (!data.forecasts.series.includes(j)) return html("div", { class: "card" }, html("h3", {}, "Outlook"), empty("It has no outlook."));
  const [, forecast, lower, upper] = outlookOf(j).map((values) => amount(values[data.forecasts.past]));
  return html("div", { class: "card" }, html("h3", {}, "Outlook"), remark(`Next ${data.period}: ${forecast}, from ${lower} to ${upper}.`), fan(j, 170));
}

function showSeries(text) {
  const { series } = text ? matchingSeries(text) : { series: [data.series.first] };
  const notice = matchNotice(text) && html("p", { class: "notice" }, matchNotice(text));
  const [j] = series;
  const offered = series.slice(0, SERIES.offered).map((each) => html("li", {}, seriesLink(each, data.names[each])));
  const body =
    series.length === 1
      ? [html("div", { class: "pair" }, historyCard(j), findingsCard(j)), html("div", { class: "trio" }, peersCard(j), loadingsCard(j), outlookCard(j))]
      : html("ul", { class: "matches" }, offered, series.length > offered.length && html("li", {}, `and ${whole(series.length - offered.length)} more`));
  fill(byId("series-view"), notice, body);
}

function setUpSeries() {
  const search = byId("search");
  const find = () => search.value.trim() && address.go({ at: "series", name: search.value });
  fill(byId("series-names"), data.names.map((name) => html("option", { value: name })));
  search.addEventListener("keydown", (event) => event.key === "Enter" && find());
  search.addEventListener("input", (event) => (event.inputType ?? "insertReplacementText") === "insertReplacementText" && find()); // a name was picked
  search.addEventListener("focus", () => search.select());
  let showing;
  address.onChange(({ name }) => name !== showing && showSeries((search.value = showing = name)));
}
