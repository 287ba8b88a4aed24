// The list of findings, with its filters.

// Filters that are offered beside the kinds.
const GROUPS = new Map([
  ["likely faults", (item) => item.fault],
  ["open episodes", (item) => item.open],
]);

function findingColumns() {
  const numeric = (title, name, style, more) => ({
    title,
    style: `number ${style}`,
    cell: (item) => item[name],
    key: (item) => (more?.bySize ? Math.abs : Number)(data.findings.numbers[name][item.number]),
    ...more,
  });
  return [
    {
      title: data.timeline.kind === "time" ? "Date" : "Row",
      style: "date",
      cell: (item) => wrapsAtSpaces(item.date),
      key: (item) => item.row,
    },
    {
      title: "Series",
      style: "name",
      rising: true,
      cell: (item) => (ofPanel(item) ? item.name : [shortName(item.series), moreCarriers(item)]),
      key: (item) => item.name,
    },
    { title: "Kind", rising: true, cell: kindTag, key: (item) => item.kind },
    numeric(isLevels ? "Value" : "Move", "observed", "wide", { rising: true }),
    numeric("Expected", "expected", "wider", { rising: true }),
    numeric("Score", "score", "", { bySize: true }),
  ];
}

const moreCarriers = ({ carriers }) =>
  carriers?.length > 1 && html("span", { class: "quiet" }, ` +${whole(carriers.length - 1)}`);

const wrapsAtSpaces = (text) =>
  text.split(" ").map((word, k) => [k > 0 && " ", html("span", { class: "unbroken" }, shorten(word, 14))]);

function setUpAnomalies() {
  const { items } = data.findings;
  if (!items.length)
    return address.onChange(({ finding }) => (finding ? showUnknown(finding) : fill(byId("detail"))));
  const inputs = Object.fromEntries(
    ["series", "kind", "from", "to"].map((name) => [name, byId(`filter-${name}`)]),
  );
  const filters = () =>
    Object.fromEntries(Object.entries(inputs).map(([name, input]) => [name, input.value]));
  const bounds = [timeline.bound(inputs.from, false), timeline.bound(inputs.to, true)];
  const groups = [...GROUPS.keys()].filter((name) => items.some(GROUPS.get(name)));
  const kinds = [...groups, ...new Set(items.map((item) => item.kind).sort())].map((name) =>
    html("option", { value: name }),
  );
  let chosen;
  const table = pagedTable(byId("anomaly-table"), {
    columns: findingColumns(),
    size: pageSize(13),
    sortBy: 0,
    nothing: "Nothing matches these filters.",
    onChoose(item, how) {
      chosen = item;
      showDetail(item);
      if (how) noteChoice(how === "click" || how === "enter");
      followChoice(byId("detail"), how);
    },
  });
  const noteChoice = (step) =>
    address.note({ at: "anomalies", finding: chosen?.id ?? "", sort: table.order, ...filters() }, step);

  /** The findings that pass the filters. Each kind's count is of those that pass the others. */
  function filtered() {
    const named = inputs.series.value.trim() && new Set(matchingSeries(inputs.series.value).series);
    const anyKind = items.filter(
      (item) =>
        (!named || seriesOf(item).some((j) => named.has(j))) && bounds.every((within) => within(item.row)),
    );
    function ofKind(kind) {
      if (GROUPS.has(kind)) return anyKind.filter(GROUPS.get(kind));
      return kind ? anyKind.filter((item) => item.kind === kind) : anyKind;
    }
    for (const option of kinds)
      option.textContent = `${option.value} (${whole(ofKind(option.value).length)})`;
    byId("filter-notice").textContent = matchNotice(inputs.series.value);
    return ofKind(inputs.kind.value);
  }

  inputs.kind.append(...kinds);
  for (const input of Object.values(inputs)) {
    input.addEventListener("input", () => {
      const list = filtered();
      table.show(list, list.includes(chosen) ? chosen : undefined);
      noteChoice(false);
    });
  }

  address.onChange((state) => {
    const item = items.find(({ id }) => id === state.finding);
    for (const [name, input] of Object.entries(inputs)) input.value = state[name];
    if (inputs.kind.selectedIndex < 0) inputs.kind.value = "";
    if (item && !filtered().includes(item)) {
      for (const input of Object.values(inputs)) input.value = "";
      address.note(filters());
    }
    table.order = state.sort;
    table.show(filtered(), state.finding ? (item ?? null) : undefined);
    if (state.finding && !item) showUnknown(state.finding);
  });
}

function showUnknown(id) {
  const { items, total } = data.findings;
  const why = items.length < total ? "It may be one that only the exported tables hold, or come" : "It may come";
  fill(
    byId("detail"),
    html("p", { class: "problem" }, `This page has no finding with the id “${id}”. ${why} from another run.`),
  );
}
