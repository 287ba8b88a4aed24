// A portfolio's returns against its value at risk, and who carries that risk.

const CARRIERS = { series: "Holdings", group: "Groups", factor: "Factors" };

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

function setUpCarriers() {
  const { by, names, series } = data.risk;
  const column = (title, name, text, style = "") => ({
    title,
    style: `number ${style}`,
    cell: (k) => text(data.risk[name][k]),
    key: (k) => data.risk[name][k],
  });
  const table = pagedTable(byId("risk-table"), {
    columns: [
      {
        title: "Name",
        style: "name half",
        rising: true,
        cell: (k) => (series[k] < 0 ? names[k] : seriesLink(series[k])),
        key: (k) => names[k],
      },
      {
        ...column("Weight", "weight", share),
        cell: (k) => (by[k] === "factor" ? factorWeight(k) : share(data.risk.weight[k])),
      },
      column("Share", "share", share),
      column("Value at risk", "var", (value) => share(value, 2), "wide"),
      column("Change", "change", (value) => signedShare(value, 2), "wide"),
    ],
    size: pageSize(10),
    sortBy: 2,
    nothing: "Nothing is held.",
  });
  const show = (wanted) =>
    table.show(
      range(by.length).filter((k) => by[k] === wanted),
      null,
    );
  const offered = Object.keys(CARRIERS).filter((name) => name === "series" || by.includes(name));
  const options = offered.map((name) => [CARRIERS[name], name]);
  fill(byId("risk-by"), choice(options, show));
  show("series");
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
  if (!data.risk) return;
  const spans = spanOptions(data.risk.rows);
  const year = Math.max(
    0,
    spans.findIndex(([, rows]) => rows === 250),
  );
  if (spans.length > 1) fill(byId("risk-span"), choice(spans, showRiskHistory, { first: year }));
  showRiskHistory(spans[year][1]);
  setUpCarriers();
}
