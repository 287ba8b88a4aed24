// A table that sorts, pages and has one chosen line.

/**
 * Each column has a `title`, a `cell` and a `key` of an item, and may have a `style` (its class) and `rising`
 * (whether a first click sorts upwards). `onChoose` gets the item, and how the reader came to it: by "click",
 * "enter", "arrow" or "sort", or not at all. Without it, no line can be chosen.
 * `onTurn` is told when the reader turns the page. The items that pass `comesLast` do so in every order.
 */
function pagedTable(host, { columns, size, sortBy, nothing, onChoose, onTurn, comesLast = () => false }) {
  let items = [];
  let page = 0;
  let chosen;
  let rising = Boolean(columns[sortBy].rising);
  const order = () => `${rising ? "" : "-"}${columns[sortBy].title}`;
  const usual = order();
  const collator = new Intl.Collator("en", { numeric: true });

  function sorted() {
    const compare = (a, b) => {
      if (typeof a === "string") return (rising ? 1 : -1) * collator.compare(a, b);
      if (!known(a) || !known(b)) return known(b) - known(a); // blanks go last
      return rising ? a - b : b - a;
    };
    const { key } = columns[sortBy];
    return [...items].sort((a, b) => comesLast(a) - comesLast(b) || compare(key(a), key(b)));
  }

  function choose(item, how) {
    chosen = item;
    page = Math.max(0, Math.floor(sorted().indexOf(item) / size));
    draw();
    if (how && how !== "sort") focusChosen();
    onChoose?.(item, how);
  }

  function focusChosen() {
    host.querySelector('[aria-current="true"]')?.focus({ preventScroll: true });
  }

  function heading({ title, style, hint, rising: first }, k) {
    const click = () => {
      rising = k === sortBy ? !rising : Boolean(first);
      sortBy = k;
      choose(sorted()[0], "sort");
    };
    const direction = rising ? "ascending" : "descending";
    return html(
      "th",
      { class: style, "aria-sort": k === sortBy ? direction : undefined },
      html("button", { type: "button", title: hint, "data-focus": title, click }, title),
    );
  }

  function line(item, place, all) {
    const keydown = (event) => {
      const next = all[place + { ArrowDown: 1, ArrowUp: -1, Enter: 0, " ": 0 }[event.key]];
      if (next === undefined) return;
      event.preventDefault();
      choose(next, event.key === "Enter" ? "enter" : "arrow");
    };
    const cells = columns.map(({ cell, style }) => html("td", { class: style }, cell(item)));
    return html(
      "tr",
      onChoose && {
        tabindex: 0,
        "aria-current": item === chosen,
        click: () => choose(item, "click"),
        keydown,
      },
      cells,
    );
  }

  function draw() {
    const all = sorted();
    const start = page * size;
    const visible = all.slice(start, start + size);
    const focused = host.contains(document.activeElement) && document.activeElement.dataset.focus;
    function turn(text, by, possible) {
      function click() {
        if (!possible) return;
        page += by;
        draw();
        onTurn?.();
      }
      return html("button", { type: "button", "aria-disabled": !possible, "data-focus": text, click }, text);
    }
    const body = html(
      "tbody",
      {},
      visible.map((item, i) => line(item, start + i, all)),
    );
    const pager = html(
      "div",
      { class: "pager" },
      html(
        "span",
        {},
        `${whole(start + 1)}–${whole(start + visible.length)} of ${whole(all.length)}`,
        columns[sortBy].bySize && ", by size whatever the sign",
      ),
      all.length > size && [turn("Previous", -1, page > 0), turn("Next", 1, start + size < all.length)],
    );
    const table = html("table", {}, html("thead", {}, html("tr", {}, columns.map(heading))), body);
    fill(host, html("div", { class: "scroll" }, table), all.length ? pager : empty(nothing));
    if (focused) host.querySelector(`[data-focus="${focused}"]`)?.focus({ preventScroll: true });
  }

  return {
    /** Shows `list`, and chooses `item`, or else the first. With null, it chooses nothing. */
    show(list, item) {
      items = list;
      choose(item === undefined ? sorted()[0] : item);
    },
    /** Shows one page of `list`, counted from 1, and chooses its first line. */
    showPage(list, number) {
      items = list;
      const lastPage = Math.max(1, Math.ceil(list.length / size));
      choose(sorted()[size * (clamp(Math.floor(number) || 1, 1, lastPage) - 1)]);
    },
    focusChosen,
    get page() {
      return page + 1;
    },
    get chosen() {
      return chosen;
    },
    /** A column's title, after a minus if it falls. It is empty for the order in which the table began. */
    get order() {
      return order() === usual ? "" : order();
    },
    set order(text) {
      const place = (wanted) => columns.findIndex(({ title }) => title === wanted.replace(/^-/, ""));
      const wanted = place(text) < 0 ? usual : text;
      sortBy = place(wanted);
      rising = !wanted.startsWith("-");
    },
  };
}

/** Takes the reader from a table's line to the card that shows it. */
function followChoice(card, how) {
  if (how === "click" || how === "enter") reveal(card);
  if (how === "enter" || (how === "click" && isNarrow())) focusOn(card);
}

const pageSize = (wide) => (isNarrow() ? 8 : wide);
