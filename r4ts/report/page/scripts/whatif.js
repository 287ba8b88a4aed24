// A move of one factor or holding, chosen by the reader, and what it would do to the portfolio.

function setUpWhatIf() {
  const { names, series, weights, sensitivities, compounds, value, drivers } = data.whatIf;
  const driverInput = byId("what-if-driver");
  const moveInput = byId("what-if-move");
  let returns = [];
  const pnl = (k) => weights[k] * returns[k];
  const column = (title, key, text) => ({ title, style: "number", key, cell: (k) => text(key(k)) });
  const table = pagedTable(byId("what-if-table"), {
    columns: [
      {
        title: "Holding",
        style: "name",
        rising: true,
        cell: (k) => (series[k] < 0 ? names[k] : seriesLink(series[k])),
        key: (k) => names[k],
      },
      column("Weight", (k) => weights[k], share),
      column(
        "Return",
        (k) => returns[k],
        (each) => signedShare(each, 1),
      ),
      { ...column("Part", pnl, (each) => signedShare(each, 2)), rising: true },
    ],
    size: pageSize(8),
    sortBy: 3,
    nothing: "",
  });

  function show() {
    const { isReturn, slopes, ofCurrencies } = drivers[driverInput.selectedIndex];
    const size = isReturn ? Math.log1p(moveInput.valueAsNumber / 100) : moveInput.valueAsNumber;
    byId("what-if-unit").textContent = isReturn ? "Move, in percent" : "Change, in its own unit";
    if (!known(size)) {
      byId("what-if-total").textContent = isReturn ? "Give a move over −100%." : "Give a number.";
      return table.show([], null);
    }
    returns = Array.from(slopes, (slope, k) => {
      const local = sensitivities[k] * (compounds[k] ? Math.expm1(slope * size) : slope * size);
      return (1 + local) * Math.exp(ofCurrencies[k] * size) - 1;
    });
    const total = range(series.length).reduce((sum, k) => sum + pnl(k), 0);
    const money = value === null ? "" : ` (${figure(Math.abs(total * value), 4)})`;
    const outcome = `${total < 0 ? "lose" : "gain"} ${share(Math.abs(total), 2)}${money}`;
    byId("what-if-total").textContent = `The portfolio would ${outcome}.`;
    table.show(range(series.length), null);
  }

  function begin() {
    moveInput.value = drivers[driverInput.selectedIndex].isReturn ? -10 : 1;
    show();
  }

  fill(
    driverInput,
    drivers.map(({ name }) => html("option", {}, name)),
  );
  driverInput.addEventListener("change", begin);
  moveInput.addEventListener("input", show);
  begin();
}
