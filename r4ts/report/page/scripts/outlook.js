// The outlook of each series, and the record of past forecasts.

/** A series' recent rows and steps ahead: observed, forecast, lower and upper. */
function outlookOf(j) {
  const { tracks, past, steps } = data.forecasts;
  return range(4).map((which) => track(tracks, which, j, data.names.length, past + steps).map(shown));
}

function showFan(item) {
  if (!item) return fill(byId("fan"), empty("Nothing to show."));
  const { past, steps } = data.forecasts;
  const [observed, forecast, lower, upper] = outlookOf(item.j);
  const [behind, ahead] = [true, false].map((early) => (values) => values.map((value, i) => (i < past === early ? value : NaN)));
  const layers = [
    ...observedLayers("Observed", observed, behind(lower), behind(upper)),
    { mark: "band", name: "Outlook", values: ahead(lower), upper: ahead(upper), paint: "#a9c8e8" },
    { mark: "dots", name: "Forecast", values: ahead(forecast), paint: INK, size: 2 },
  ];
  const rows = range(past + steps, timeline.length - past);
  const title = (i) => (i < past ? timeline.label(rows[i]) : `${i - past + 1} ahead`);
  const rule = { row: timeline.length - 0.5, text: steps > 1 ? `next ${steps} ${data.period}s` : `next ${data.period}` };
  const label = `Outlook of ${item.name}`;
  const scale = { tick: amountTick, text: amount, floor: isLevels ? NaN : 0 };
  fill(byId("fan"), html("h3", {}, item.name), chart({ label, rows, layers, height: 220, rule, title, ...scale }));
}

function setUpOutlook() {
  const { series, past, gain, held, rows, running } = data.forecasts;
  const items = series.map((j) => {
    const [, forecast, lower, upper] = outlookOf(j).map((values) => values[past]);
    return { j, name: data.names[j], forecast, lower, upper, gain: gain[j], held: held[j] };
  });
  const column = (title, name, text, more) => ({ title, style: "number", cell: (item) => text(item[name]), key: (item) => item[name], ...more });
  const show = pagedTable(byId("outlook-table"), {
    columns: [
      column("Series", "name", String, { style: "name", rising: true }),
      column("Lower", "lower", amount, { rising: true }),
      column("Forecast", "forecast", amount),
      column("Upper", "upper", amount),
      column("Held", "held", share, {
        style: isReturns ? "number" : "number wide",
        rising: true,
        hint: "The share of past values that fell inside their interval",
      }),
      column("Past R²", "gain", (value) => (known(value) ? `${signed(100 * value, 1)}%` : "–"), {
        style: "number wide",
        hint: "The share of the squared error that past forecasts removed",
      }),
    ],
    size: pageSize(12),
    sortBy: isReturns ? 1 : 0,
    nothing: items.length ? "No series of that name has an outlook." : "No series is still moving, so there is no outlook.",
    onChoose: (item, picked) => (showFan(item), picked && reveal(byId("fan"))),
  });
  byId("outlook-series").addEventListener("input", ({ target }) => {
    const named = matchingSeries(target.value);
    show(items.filter((item) => named.has(item.j)));
  });
  show(items);

  if (!running.some(known)) return;
  const layers = [{ mark: "line", name: "Error removed so far", values: Array.from(running), paint: "var(--up)" }];
  const scale = { tick: shareTick, text: (value) => share(value, 2) };
  fill(byId("record-plot"), chart({ label: "Squared error removed over time", rows, layers, height: 130, ...scale }));
}
