// The betas on the known factors: the latest in a table, and the chosen series' over time.

/** Of series `j`, or else of the portfolio. A return's beta on a level is in percent per unit. */
function betaText(factor, value, j) {
  if (!known(value)) return "–";
  if (!factor.perUnit) return minus(value.toFixed(2));
  return inPercent(j) ? `${figure(100 * value, 3)}%` : figure(value, 3);
}

const betaPath = (factor, j) => track(factor.paths, 0, j, 0, data.betas.rows.length);

/** For each row, the lower and the upper quartile of the series' betas. */
function betaQuartiles(factor) {
  const paths = data.names.map((_, j) => betaPath(factor, j));
  const sorted = data.betas.rows.map((_, i) =>
    paths
      .map((path) => path[i])
      .filter(known)
      .sort((a, b) => a - b),
  );
  const at = (place) => sorted.map((values) => values[Math.round(place * (values.length - 1))] ?? NaN);
  return { values: at(0.25), upper: at(0.75) };
}

function betaChart(factor, j) {
  const { rows } = data.betas;
  const layers = [{ mark: "line", name: data.short[j], values: betaPath(factor, j), paint: INK }];
  if (data.names.length > 3) {
    factor.quartiles ??= betaQuartiles(factor);
    layers.push({
      mark: "band",
      name: "Middle half of the series",
      ...factor.quartiles,
      paint: "var(--band)",
    });
  }
  if (factor.portfolio) {
    const values = Array.from(factor.portfolio);
    layers.push({ mark: "line", name: "Today's holdings", values, paint: "var(--up)", dash: "5 3" });
  }
  const label = `Beta of ${data.names[j]} on ${factor.name}`;
  return [
    html("h3", {}, seriesLink(j), ` on ${factor.name}`),
    factor.perUnit && remark(`Its ${inPercent(j) ? "return" : "move"} for a change of 1 in ${factor.name}.`),
    rows.length < 2
      ? empty(`This update has one ${data.period}.`)
      : chart({
          label,
          rows,
          layers,
          height: isNarrow() ? 220 : 340,
          tick: factor.perUnit && inPercent(j) ? shareTick : plainTick,
          text: (value) => betaText(factor, value, j),
        }),
  ];
}

function showBetas(factor) {
  const { rows } = data.betas;
  const latest = (j) => betaPath(factor, j).at(-1);
  const yearAgo = rows.findLastIndex((row) => row <= rows.at(-1) - 250);
  const earlier = (j) => betaPath(factor, j)[Math.max(yearAgo, 0)];
  const column = (title, key) => ({ title, style: "number", key, cell: (j) => betaText(factor, key(j), j) });
  const table = pagedTable(byId("betas-table"), {
    columns: [
      { title: "Series", style: "name", rising: true, cell: (j) => data.short[j], key: (j) => data.names[j] },
      column("Beta now", latest),
      column(`On ${timeline.label(rows[Math.max(yearAgo, 0)])}`, earlier),
    ].slice(0, rows.length > 1 ? undefined : -1),
    size: pageSize(10),
    sortBy: 1,
    nothing: "No series has a beta yet.",
    onChoose(j, how) {
      fill(byId("betas-chart"), j !== undefined && betaChart(factor, j));
      followChoice(byId("betas-chart"), how);
    },
  });
  table.show(range(data.names.length).filter((j) => betaPath(factor, j).some(known)));
}

/** A series' latest betas, if there are known factors. */
function betasRemark(j) {
  const parts = (data.betas?.factors ?? [])
    .map((factor) => [factor, betaPath(factor, j).at(-1)])
    .filter(([, beta]) => known(beta))
    .map(([factor, beta]) => `${factor.name} ${betaText(factor, beta, j)}${factor.perUnit ? " a unit" : ""}`);
  return parts.length > 0 && remark(`Its betas: ${parts.join(", ")}.`);
}

function setUpBetas() {
  const { factors } = data.betas;
  const options = factors.map((factor) => [shorten(factor.name, 30), factor]);
  if (factors.length > 1) fill(byId("betas-factor"), choice(options, showBetas));
  showBetas(factors[0]);
}
