// A table that sorts, pages and has one chosen line.

/**
 * Each column has a `title`, a `cell` and a `key` of an item, and may have a `style` (its class) and `rising`
 * (whether a first click sorts upwards). `onChoose` gets the item, and whether the reader picked it.
 */
function pagedTable(host, { columns, size, sortBy, nothing, onChoose }) {
  let [items, page, chosen, rising] = [[], 0, undefined, Boolean(columns[sortBy].rising)];
  const collator = new Intl.Collator("en", { numeric: true });

  function sorted() {
    const compare = (a, b) => {
      if (typeof a === "string") return (rising ? 1 : -1) * collator.compare(a, b);
      return known(a) && known(b) ? (rising ? a - b : b - a) : known(b) - known(a);
    };
    return [...items].sort((a, b) => compare(columns[sortBy].key(a), columns[sortBy].key(b)));
  }

  function choose(item, picked) {
    chosen = item;
    page = Math.max(0, Math.floor(sorted().indexOf(item) / size));
    draw();
    onChoose(item, picked);
  }

  function heading({ title, style, hint, rising: first }, k) {
    const click = () => {
      [rising, sortBy] = [k === sortBy ? !rising : Boolean(first), k];
      choose(sorted()[0], false);
    };
    const order = k === sortBy ? (rising ? "ascending" : "descending") : undefined;
    return html("th", { class: style, "aria-sort": order }, html("button", { type: "button", title: hint, "data-focus": title, click }, title));
  }

  function line(item, place, all) {
    const keydown = (event) => {
      const next = all[place + { ArrowDown: 1, ArrowUp: -1, Enter: 0, " ": 0 }[event.key]];
      if (next === undefined) return;
      event.preventDefault();
      choose(next, next === item);
      host.querySelector('[aria-current="true"]').focus({ preventScroll: true });
    };
    const cells = columns.map(({ cell, style }) => html("td", { class: style, title: style === "name" ? cell(item) : undefined }, cell(item)));
    return html("tr", { tabindex: 0, "aria-current": item === chosen, click: () => choose(item, true), keydown }, cells);
  }

  function draw() {
    const [all, start] = [sorted(), page * size];
    const visible = all.slice(start, start + size);
    const focused = host.contains(document.activeElement) && document.activeElement.dataset.focus;
    const turn = (text, by, possible) =>
      html("button", { type: "button", disabled: possible ? undefined : "", "data-focus": text, click: () => ((page += by), draw()) }, text);
    const body = html("tbody", {}, visible.map((item, i) => line(item, start + i, all)));
    const pager = html(
      "div",
      { class: "pager" },
      html("span", {}, `${whole(start + 1)}–${whole(start + visible.length)} of ${whole(all.length)}`),
      all.length > size && [turn("Previous", -1, page > 0), turn("Next", 1, start + size < all.length)],
    );
    const table = html("table", {}, html("thead", {}, html("tr", {}, columns.map(heading))), body);
    fill(host, html("div", { class: "scroll" }, table), all.length ? pager : empty(nothing));
    if (focused) host.querySelector(`[data-focus="${focused}"]`)?.focus({ preventScroll: true });
  }

  /** Shows `list`, and chooses `item`, or else what was chosen if it is still there, or else the first. */
  return (list, item) => {
    items = list;
    choose(item ?? (list.includes(chosen) ? chosen : sorted()[0]), false);
  };
}

/** The series whose name is the text, or failing that those whose names hold it. */
function matchingSeries(text) {
  const [wanted, names] = [text.trim().toLowerCase(), data.names.map((name) => name.trim().toLowerCase())];
  const exact = wanted && names.includes(wanted);
  return new Set(range(names.length).filter((j) => (exact ? names[j] === wanted : names[j].includes(wanted))));
}

/** On a narrow screen the chart is below its table, so picking a line brings the chart into view. */
function reveal(card) {
  if (isNarrow()) card.scrollIntoView();
}

const pageSize = (wide) => (isNarrow() ? 8 : wide);
