// The factors of the latest fit: shares of variance, paths and loadings.

const MODELS = {
  same_day: {
    title: "Same-day factors",
    meaning: `They move the series on the same ${data.period}${data.betas ? ", beyond what the known factors do" : ""}.`,
  },
  lagged: {
    title: "Lagged factors",
    meaning: `They are known a ${data.period} ahead, and drive the forecasts.`,
  },
};
const LOADINGS_SHOWN = 16;

/** A line of a table: a name, a bar to the left or the right, and the number. */
function gaugeLine(name, value, largest, text = signed(value, largest < 0.1 ? 3 : 2)) {
  const bar = html("i", {
    class: `bar ${value > 0 ? "up" : "down"}`,
    style: `width:${(50 * Math.abs(value)) / (largest || 1)}%`,
  });
  return html(
    "tr",
    {},
    html("td", { class: "name" }, name),
    html("td", { class: "gauge" }, bar),
    html("td", { class: "number" }, text),
  );
}

const gaugeTable = (lines, style = "") =>
  html("table", { class: `loadings ${style}` }, html("tbody", {}, lines));
const largestOf = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

function loadingsTable(series, loadings) {
  const order = range(series.length).sort((a, b) => loadings[b] - loadings[a]);
  const largest = largestOf(loadings);
  const lines = order.map((k) => gaugeLine(seriesLink(series[k]), loadings[k], largest));
  const hidden = lines.length - LOADINGS_SHOWN;
  if (hidden > 4) {
    const gap = html(
      "tr",
      { class: "gap" },
      html("td", { colspan: 3 }, `${whole(hidden)} series in between: search for one to see its loadings`),
    );
    lines.splice(LOADINGS_SHOWN / 2, hidden, gap);
  }
  return gaugeTable(lines);
}

function factorView({ model, rows, paths, series, loadings, titles, shares, shareRows }) {
  const path = html("div");
  const weights = html("div");
  function show(k) {
    const label = `Factor ${k + 1} over time`;
    const layers = [
      { mark: "line", name: "Running sum", values: Array.from(paths[k]), paint: INK, weight: 1.3 },
    ];
    fill(
      path,
      caption(`Factor ${k + 1}: ${titles[k]}`),
      remark("The running sum of its values, in standard deviations."),
      rows.length < 2
        ? empty(`This update has one ${data.period}, on which it was ${signed(paths[k][0], 1)}.`)
        : chart({
            label,
            rows,
            layers,
            height: isNarrow() ? 200 : 340,
            tick: plainTick,
            text: (value) => signed(value, 1),
          }),
    );
    fill(
      weights,
      caption(`Loadings on factor ${k + 1}`),
      remark("In the latest fit, in each series' volatilities."),
      loadingsTable(series, loadings[k]),
    );
  }
  const buttonLabel = (k) => [
    html("span", {}, `Factor ${k + 1}`),
    html("span", { class: "meter" }, html("i", { style: `width:${100 * shares[k] || 0}%` })),
    html("b", {}, share(shares[k])),
    html("small", {}, titles[k]),
  ];
  const total = shares.reduce((sum, value) => sum + value, 0);
  const explained = known(total)
    ? `${share(total)} of a series' variance on average, over the last ${whole(shareRows)} ${data.period}s.`
    : "Too few rows to tell.";
  const bySize = range(shares.length).sort((a, b) => shares[b] - shares[a] || a - b);
  const options = bySize.map((k) => [buttonLabel(k), k]);
  show(bySize[0]);
  const list = html(
    "div",
    {},
    caption("Variance explained"),
    remark(`${explained} ${MODELS[model].meaning}`),
    choice(options, show, { className: "shares" }),
  );
  return [list, path, weights];
}

function setUpFactors() {
  const card = byId("factor-card");
  const grid = html("div", { class: "factor-grid" });
  const show = (factors) => fill(grid, factorView(factors));
  fill(
    card,
    html(
      "div",
      { class: "controls" },
      choice(
        data.factors.map((each) => [MODELS[each.model].title, each]),
        show,
      ),
    ),
    grid,
  );
  show(data.factors[0]);
}
