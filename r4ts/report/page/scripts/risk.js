// A portfolio's returns against its value at risk, and who carries that risk.

const CARRIERS = { series: "Holdings", group: "Groups", factor: "Factors", currency: "Currencies" };

function showRiskHistory(count) {
  const { tracks, rows: held, breaches, level } = data.risk;
  const [returns, limit, shortfall] = range(3).map((which) => track(tracks, which, 0, 1, held).slice(-count));
  const breached = new Set(breaches.map((row) => row - held + count));
  const layers = [
    { mark: "bars", name: "Return", values: returns, paint: "var(--neutral)" },
    { mark: "line", name: `${figure(100 * level, 6)}% value at risk`, values: limit, paint: "var(--up)" },
    {
      mark: "line",
      name: "Expected shortfall",
      values: shortfall,
      paint: "var(--up)",
      dash: "2 4",
      weight: 1.2,
    },
    {
      mark: "dots",
      name: "Breach",
      values: returns.map((value, i) => (breached.has(i) ? value : NaN)),
      paint: "var(--down)",
      size: 3.2,
    },
  ];
  const rows = range(count, timeline.length - count);
  fill(
    byId("risk-plot"),
    chart({
      label: "Returns against the value at risk",
      rows,
      layers,
      height: 280,
      ...percentScale,
    }),
  );
}

/** That of a known factor is the portfolio's beta on it. */
function factorWeight(k) {
  const factor = data.betas?.factors.find(({ name }) => name === data.risk.names[k]);
  return factor ? `β ${betaText(factor, data.risk.weight[k])}` : "–";
}

/** A table of who carries a risk, with a choice of `splits`. `columns` follow the names. */
function setUpCarriers(id, { by, names, series }, splits, columns, sortBy) {
  const nameColumn = {
    title: "Name",
    style: "name half",
    rising: true,
    cell: (k) => (series[k] < 0 ? names[k] : seriesLink(series[k])),
    key: (k) => names[k],
  };
  const table = pagedTable(byId(`${id}-table`), {
    columns: [nameColumn, ...columns],
    size: pageSize(10),
    sortBy,
    nothing: "Nothing is held.",
  });
  const show = (wanted) =>
    table.show(
      range(by.length).filter((k) => by[k] === wanted),
      null,
    );
  const offered = splits.filter((name) => name === "series" || by.includes(name));
  const options = offered.map((name) => [CARRIERS[name], name]);
  if (options.length > 1) fill(byId(`${id}-by`), choice(options, show));
  show("series");
}

const carrierColumn = (title, values, text, style = "") => ({
  title,
  style: `number ${style}`,
  cell: (k) => text(values[k]),
  key: (k) => values[k],
});

function riskColumns() {
  const { risk } = data;
  return [
    {
      ...carrierColumn("Weight", risk.weight, share),
      cell: (k) => (risk.by[k] === "factor" ? factorWeight(k) : share(risk.weight[k])),
    },
    carrierColumn("Share", risk.share, share),
    carrierColumn("Value at risk", risk.var, (value) => share(value, 2), "wide"),
    {
      ...carrierColumn("Change", risk.change, (value) => signedShare(value, 2), "wide"),
      hint: `Of its value at risk, from the latest ${data.period} to the next`,
    },
  ];
}

function showActiveHistory(count) {
  const { tracks, rows: held } = data.benchmark;
  const [active, error] = range(2).map((which) => track(tracks, which, 0, 1, held).slice(-count));
  const layers = [
    {
      mark: "band",
      name: "Twice the tracking error",
      values: error.map((value) => -2 * value),
      upper: error.map((value) => 2 * value),
      paint: "var(--ahead)",
    },
    { mark: "bars", name: "Active return", values: active, paint: "var(--neutral)" },
  ];
  const rows = range(count, timeline.length - count);
  const label = "Active returns against the tracking error";
  fill(byId("active-plot"), chart({ label, rows, layers, height: 280, ...percentScale }));
}

/** A choice of how many of the latest rows to draw, which begins with a year. */
function setUpSpans(id, rows, show) {
  const spans = spanOptions(rows);
  const year = Math.max(
    0,
    spans.findIndex(([, count]) => count === 250),
  );
  if (spans.length > 1) fill(byId(id), choice(spans, show, { first: year }));
  show(spans[year][1]);
}

function setUpBenchmark() {
  const { benchmark } = data;
  setUpSpans("active-span", benchmark.rows, showActiveHistory);
  const columns = [
    carrierColumn("Weight", benchmark.weight, share),
    carrierColumn("Benchmark", benchmark.benchmark, share, "wide"),
    carrierColumn("Share", benchmark.share, share),
    carrierColumn("Tracking error", benchmark.tracking_error, (value) => share(value, 2), "wider"),
  ];
  setUpCarriers("active", benchmark, ["series", "group", "currency"], columns, 3);
}

/** What a series is to the portfolio, if there is one. */
function holdingRemark(j) {
  const k = data.risk?.series.indexOf(j) ?? -1;
  return (
    k >= 0 &&
    remark(
      `The portfolio holds ${share(data.risk.weight[k])} in it, which carries ${share(data.risk.share[k])} of the risk.`,
    )
  );
}

function setUpRisk() {
  setUpSpans("risk-span", data.risk.rows, showRiskHistory);
  setUpCarriers("risk", data.risk, ["series", "group", "factor"], riskColumns(), 2);
}
