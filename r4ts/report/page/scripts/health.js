// The model's health over time.

function setUpHealth() {
  const { edges, alertRate, coverage, fits, failed, rank, factors } = data.health;
  const common = { height: 170, span: [edges[0], timeline.length - 1] };
  const periods = {
    ...common,
    rows: edges.slice(1).map((stop, k) => (edges[k] + stop - 1) / 2),
    half: (edges[1] - edges[0]) / 2,
    title: (k) => `${timeline.label(edges[k])} to ${timeline.label(edges[k + 1] - 1)}`,
    tick: shareTick,
    text: (value) => share(value, 2),
  };
  const against = (mark, values, asked) => [
    {
      mark,
      name: "In each period",
      values: Array.from(values),
      paint: mark === "bars" ? "var(--ahead)" : "var(--up)",
    },
    { mark: "level", name: "Asked", values: Array.from(values, () => asked), paint: INK },
  ];
  fill(
    byId("rate-plot"),
    chart({
      ...periods,
      text: (value) => (value < 0.001 ? `${figure(100 * value, 2)}%` : share(value, 2)),
      label: "Values flagged by period",
      layers: against("bars", alertRate, data.alertRate),
    }),
  );
  const floor = [-0.6, 0.6].map((misses) => data.coverage + misses * (1 - data.coverage));
  fill(
    byId("coverage-plot"),
    chart({
      ...periods,
      floor,
      label: "Coverage by period",
      layers: against("dots", coverage, data.coverage),
    }),
  );

  if (!fits.length) return byId("rank-plot").parentElement.remove();
  const failures = new Set(failed);
  const layers = [
    { mark: "steps", name: "Same-day factors", values: Array.from(factors), paint: "var(--up)" },
    { mark: "steps", name: "Lagged rank", values: Array.from(rank), paint: "var(--down)", dash: "4 3" },
    {
      mark: "dots",
      name: "Failed",
      values: fits.map((_, k) => (failures.has(k) ? 0 : NaN)),
      paint: INK,
      size: 3.2,
    },
  ];
  const span = [fits[0], timeline.length - 1];
  fill(
    byId("rank-plot"),
    chart({
      ...common,
      span,
      label: "Rank and factors by window",
      rows: fits,
      layers,
      least: 1,
      tick: plainTick,
      text: String,
    }),
  );
}
