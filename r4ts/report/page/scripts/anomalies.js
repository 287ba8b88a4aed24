// The list of anomalies and market events, with its filters.

/** Sets the list up, and gives the function by which other parts of the page open a finding. */
function setUpAnomalies() {
  const { items, numbers } = data.findings;
  if (!items.length) return () => {};
  const [series, kind, from, to] = ["series", "kind", "from", "to"].map((name) => byId(`filter-${name}`));
  const bounds = [timeline.bound(from, false), timeline.bound(to, true)];
  const numeric = (title, name, style, measure) => ({
    title,
    style: `number ${style}`,
    hint: measure === Math.abs ? "Sort by size, whatever the sign" : undefined,
    cell: (item) => item[name],
    key: (item) => measure(numbers[name][item.number]),
  });
  const size = isLevels ? Number : Math.abs;
  const show = pagedTable(byId("anomaly-table"), {
    columns: [
      { title: data.timeline.kind === "time" ? "Date" : "Row", cell: (item) => item.date, key: (item) => item.row },
      { title: "Series", style: "name", rising: true, cell: (item) => item.name, key: (item) => item.name },
      { title: "Kind", rising: true, cell: kindTag, key: (item) => item.kind },
      numeric(isLevels ? "Value" : "Move", "observed", isReturns ? "" : "wide", size),
      numeric("Expected", "expected", "wide", size),
      numeric("Score", "score", "", Math.abs),
    ],
    size: pageSize(13),
    sortBy: 0,
    nothing: "Nothing matches these filters.",
    onChoose: (item, picked) => (showDetail(item), picked && reveal(byId("detail"))),
  });

  function filtered() {
    const named = series.value.trim() && matchingSeries(series.value);
    const wanted = (item) => (!named || named.has(item.series)) && (!kind.value || item.kind === kind.value);
    return items.filter((item) => wanted(item) && bounds.every((within) => within(item.row)));
  }

  const kinds = [...new Set(items.map((item) => item.kind))].sort();
  const counted = (name) => `${name} (${whole(items.filter((item) => item.kind === name).length)})`;
  kind.append(...kinds.map((name) => html("option", { value: name }, counted(name))));
  fill(byId("series-names"), data.names.map((name) => html("option", { value: name })));
  for (const input of [series, kind, from, to]) input.addEventListener("input", () => show(filtered()));
  show(filtered());

  return (item) => {
    if (!filtered().includes(item)) for (const input of [series, kind, from, to]) input.value = "";
    show(filtered(), item);
    byId("anomalies").scrollIntoView();
    reveal(byId("detail"));
  };
}
