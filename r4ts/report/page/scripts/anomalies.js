// The list of findings, with its filters.

// Filters that are offered beside the kinds.
const GROUPS = new Map([
  ["new", (item) => item.row === timeline.length - 1],
  ["still open", (item) => item.open],
  ["likely faults", (item) => item.fault],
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
      hint: "What lasts is sorted by its end",
      cell: (item) => wrapsAtSpaces(item.when),
      key: lastRowOf,
    },
    {
      title: "Series",
      style: "name",
      rising: true,
      cell: (item) => (ofPanel(item) ? item.name : [shortName(item.series), moreSeries(item)]),
      key: (item) => item.name,
    },
    { title: "Kind", rising: true, cell: kindTag, key: (item) => item.kind },
    numeric(isLevels ? "Value" : "Move", "observed", "wide", { rising: true }),
    numeric("Expected", "expected", "wider", { rising: true }),
    numeric("Score", "score", "", { bySize: true }),
  ];
}

function moreSeries(item) {
  const others = seriesOf(item).length - 1;
  return others > 0 && html("span", { class: "quiet" }, ` +${whole(others)}`);
}

const wrapsAtSpaces = (text) =>
  text.split(" ").map((word, k) => [k > 0 && " ", html("span", { class: "unbroken" }, shorten(word, 14))]);

/** The list's filters. `onChange` is called when the reader changes one. */
function findingFilters(onChange) {
  const inputs = Object.fromEntries(
    ["series", "kind", "from", "to"].map((name) => [name, byId(`filter-${name}`)]),
  );
  const lastButton = byId("filter-last");
  let last = 0; // how many of the latest rows the list is kept to, if any: dates cannot say that within a day
  const isFromMet = timeline.bound(inputs.from, false);
  const isToMet = timeline.bound(inputs.to, true);
  const groups = [...GROUPS.keys()].filter((name) => findingLines.some(GROUPS.get(name)));
  const kinds = [...groups, ...new Set(findingLines.map((item) => item.kind).sort())];
  const options = kinds.map((name) => html("option", { value: name }));

  const isInDates = (item) =>
    isFromMet(item.reach) && isToMet(firstRowOf(item)) && (!last || item.reach >= timeline.length - last);

  /** The lines that pass. Each kind's count is of those that pass the other filters. */
  function lines() {
    const named = inputs.series.value.trim() && new Set(matchingSeries(inputs.series.value).series);
    const isNamed = (item) => !named || seriesOf(item).some((j) => named.has(j));
    const anyKind = findingLines.filter((item) => isNamed(item) && isInDates(item));
    const ofKind = (kind) => anyKind.filter(GROUPS.get(kind) ?? ((item) => !kind || item.kind === kind));
    for (const option of options)
      option.textContent = `${option.value} (${whole(ofKind(option.value).length)})`;
    byId("filter-notice").textContent = matchNotice(inputs.series.value);
    lastButton.hidden = !last;
    lastButton.textContent = `Only the last ${last > 1 ? `${whole(last)} ${data.period}s` : data.period} ✕`;
    return ofKind(inputs.kind.value);
  }

  function set(values) {
    if (values.kind && !options.some((option) => option.value === values.kind)) {
      options.push(html("option", { value: values.kind })); // an address may ask for a kind that has no line
      inputs.kind.append(options.at(-1));
    }
    for (const [name, input] of Object.entries(inputs)) input.value = values[name] ?? "";
    last = Math.max(0, Number.parseInt(values.last, 10) || 0);
  }

  function get() {
    const values = Object.entries(inputs).map(([name, input]) => [name, input.value]);
    return { ...Object.fromEntries(values), last: last ? String(last) : "" };
  }

  inputs.kind.append(...options);
  filterBySeries(inputs.series, onChange);
  for (const input of [inputs.kind, inputs.from, inputs.to]) input.addEventListener("input", onChange);
  lastButton.addEventListener("click", () => {
    last = 0;
    onChange();
    focusOn(byId("anomalies"));
  });
  return { lines, get, set };
}

/**
 * A finding is open while the address names it. Until the reader opens or closes one, a wide screen shows the
 * card of the chosen line anyway.
 */
function setUpAnomalies() {
  const card = byId("detail");
  const filters = findingFilters(() => {
    table.show(filters.lines());
    showChosen();
    noteList();
  });
  const table = pagedTable(byId("anomaly-table"), {
    columns: findingColumns(),
    size: pageSize(13),
    sortBy: 0,
    nothing: "Nothing matches these filters.",
    onChoose,
    onTurn: () => open || noteList(),
  });
  let open; // the finding that the address names
  let returnsToLine = false; // when that is closed

  const list = () => ({
    ...filters.get(),
    sort: table.order,
    page: table.page > 1 ? String(table.page) : "",
  });
  const isShown = (state, ...names) => names.every((name) => state[name] === list()[name]);

  function noteList() {
    address.note({ at: "anomalies", finding: "", ...list() });
  }

  function showCard(item, isOpen) {
    open = isOpen ? item : undefined;
    returnsToLine = isOpen && address.leadsBackToList();
    card.classList.toggle("open", isOpen);
    if (item) showDetail(item, close);
    else fill(card, table.chosen && empty(`Choose a finding to see the ${data.period}s around it.`));
  }

  function showChosen() {
    showCard(table.chosen, false);
  }

  function close() {
    if (open) return address.close();
    showCard(undefined, false);
    table.focusChosen();
  }

  function onChoose(item, how) {
    if (!how) return;
    if (how === "sort" || (how === "arrow" && !open)) {
      showChosen();
      return noteList();
    }
    address.openFromList(item.id, list());
    showCard(item, true);
    followChoice(card, how);
  }

  function showOpen(item) {
    if (!filters.lines().includes(lineOf(item))) filters.set({});
    table.show(filters.lines(), lineOf(item));
    address.note(list());
    showCard(item, true);
  }

  function returnToLine() {
    table.show(filters.lines(), table.chosen);
    showCard(undefined, false);
    table.focusChosen();
    noteList();
  }

  address.onChange((state) => {
    const item = findingsById.get(state.finding);
    const isSameList = table.chosen && isShown(state, "series", "kind", "from", "to", "last", "sort");
    filters.set(state);
    table.order = state.sort;
    if (item) return showOpen(item);
    if (isSameList && returnsToLine && state.at === "anomalies" && !state.finding) return returnToLine();
    if (isSameList && !open && isShown(state, "page")) return;
    table.showPage(filters.lines(), Number(state.page));
    showChosen();
  });
  addEventListener("keydown", ({ key, target }) => {
    if (key === "Escape" && open && !target.matches("input:not([readonly]), select")) close();
  });
}

/** Says so if the address names something that the page does not have. */
function showUnknown({ finding }) {
  const { items, total } = data.findings;
  const why = items.length < total ? "It may be in the exported tables alone, or come" : "It may come";
  const notice = byId("unknown");
  notice.hidden = !finding || findingsById.has(finding);
  notice.textContent = `This page has no finding or section “${finding}”. ${why} from another run.`;
}
