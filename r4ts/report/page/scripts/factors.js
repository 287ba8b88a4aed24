// The factors of the latest fit: shares of variance, paths and loadings.

const MODELS = {
  same_day: ["Same-day factors", `They move the series on the same ${data.period}.`],
  lagged: ["Lagged factors", `They are known a ${data.period} ahead, and drive the forecasts.`],
};
const LOADINGS_SHOWN = 16;

function loadingsTable(series, loadings) {
  const order = range(series.length).sort((a, b) => loadings[b] - loadings[a]);
  const largest = Math.max(...loadings.map(Math.abs)) || 1;
  const lines = order.map((k) => {
    const style = `width:${(50 * Math.abs(loadings[k])) / largest}%`;
    const name = data.names[series[k]];
    const gauge = html("td", { class: "gauge" }, html("i", { class: `bar ${loadings[k] > 0 ? "up" : "down"}`, style }));
    return html("tr", {}, html("td", { class: "name", title: name }, name), gauge, html("td", { class: "number" }, signed(loadings[k], largest < 0.1 ? 3 : 2)));
  });
  const hidden = lines.length - LOADINGS_SHOWN;
  if (hidden > 4) {
    const gap = html("tr", { class: "gap" }, html("td", { colspan: 3 }, `${whole(hidden)} series in between`));
    lines.splice(LOADINGS_SHOWN / 2, hidden, gap);
  }
  return html("table", { class: "loadings" }, html("tbody", {}, lines));
}

function factorView({ model, rows, paths, series, loadings, shares, shareRows }) {
  const [path, weights] = [html("div"), html("div")];
  function show(k) {
    const label = `Factor ${k + 1} over time`;
    const layers = [{ mark: "line", name: "Running sum", values: Array.from(paths[k]), paint: INK, weight: 1.3 }];
    fill(
      path,
      caption(label),
      remark("The running sum of its values, in standard deviations."),
      chart({ label, rows, layers, height: isNarrow() ? 200 : 340, tick: plainTick, text: (value) => signed(value, 1) }),
    );
    fill(weights, caption(`Loadings on factor ${k + 1}`), remark("In the latest fit, in each series' volatilities."), loadingsTable(series, loadings[k]));
  }
  const button = (value, k) => [
    [html("span", {}, `Factor ${k + 1}`), html("span", { class: "meter" }, html("i", { style: `width:${100 * value || 0}%` })), html("b", {}, share(value))],
    k,
  ];
  const total = shares.reduce((sum, value) => sum + value, 0);
  const explained = known(total) ? `${share(total)} of a series' variance on average, over the last ${whole(shareRows)} ${data.period}s.` : "Too few rows to tell.";
  const bySize = [...shares].map(button).sort(([, a], [, b]) => shares[b] - shares[a]);
  show(bySize[0][1]);
  const list = html("div", {}, caption("Variance explained"), remark(`${explained} ${MODELS[model][1]}`), choice(bySize, show, "shares"));
  return [list, path, weights];
}

function setUpFactors() {
  const [card, grid] = [byId("factor-card"), html("div", { class: "factor-grid" })];
  if (!data.factors.length) return fill(card, empty("No fit on these rows found a factor."));
  const show = (factors) => fill(grid, factorView(factors));
  fill(card, html("div", { class: "controls" }, choice(data.factors.map((each) => [MODELS[each.model][0], each]), show)), grid);
  show(data.factors[0]);
}
