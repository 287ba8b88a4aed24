// Finding a series by its name, and suggesting names while one is typed.

const MOST_SUGGESTIONS = 8;

/** The series whose names hold the text: that name itself, then those that begin with it, then the rest. */
function rankedSeries(text) {
  const wanted = text.trim().toLowerCase();
  function rank(j) {
    const name = data.names[j].trim().toLowerCase();
    const fits = [data.names[j] === text, name === wanted, name.startsWith(wanted), name.includes(wanted)];
    return fits.indexOf(true);
  }
  return range(data.names.length)
    .filter((j) => rank(j) >= 0)
    .sort((a, b) => rank(a) - rank(b));
}

/** The series whose name is the text, or failing that those whose names hold it. */
function matchingSeries(text) {
  const where = (test) => range(data.names.length).filter((j) => test(data.names[j]));
  const wanted = text.trim().toLowerCase();
  const same = where((name) => name === text);
  if (same.length) return { exact: true, series: same };
  const sameButForCase = where((name) => name.trim().toLowerCase() === wanted);
  if (sameButForCase.length) return { exact: true, series: sameButForCase };
  return { exact: false, series: rankedSeries(text) };
}

/** What to tell a reader whose text is no series' name. */
function matchNotice(text) {
  const { exact, series } = matchingSeries(text);
  if (exact || !text.trim()) return "";
  const opening = `No series is named “${text.trim()}”`;
  if (!series.length) return `${opening}, and no name holds it.`;
  if (series.length === 1) return `${opening}. Showing the one whose name holds it.`;
  return `${opening}. Showing the ${whole(series.length)} whose names hold it.`;
}

/**
 * Suggests names under `input`. A browser's own list cannot be made to put the best one first.
 * `onPick` is called once a picked name is in the field. `isNeeded` says whether a text needs suggestions.
 */
function suggestSeries(input, onPick, isNeeded = () => true) {
  const list = html("ul", { id: `${input.id}-suggestions`, class: "suggestions", role: "listbox" });
  let offered = [];

  function show(series, active = -1) {
    offered = series;
    const option = (j, k) =>
      html(
        "li",
        { id: `${list.id}-${k}`, role: "option", "aria-selected": k === active, click: () => pick(j) },
        data.names[j],
      );
    fill(list, series.map(option));
    list.hidden = !series.length;
    input.setAttribute("aria-expanded", !list.hidden);
    input.setAttribute("aria-activedescendant", list.children[active]?.id ?? "");
  }

  function pick(j) {
    input.value = data.names[j];
    show([]);
    onPick();
  }

  function keydown(event) {
    if (list.hidden) return;
    const active = [...list.children].findIndex((option) => option.matches('[aria-selected="true"]'));
    if (event.key === "Enter" && active < 0) return show([]); // the text stands as it was typed
    if (event.key === "Enter") pick(offered[active]);
    else if (event.key === "Escape") show([]);
    else if (event.key === "ArrowDown") show(offered, Math.min(active + 1, offered.length - 1));
    else if (event.key === "ArrowUp") show(offered, Math.max(active - 1, -1));
    else return;
    event.preventDefault();
    event.stopImmediatePropagation();
  }

  function typed() {
    const text = input.value;
    show(text.trim() && isNeeded(text) ? rankedSeries(text).slice(0, MOST_SUGGESTIONS) : []);
  }

  const roles = {
    role: "combobox",
    autocomplete: "off",
    "aria-autocomplete": "list",
    "aria-controls": list.id,
  };
  build(input, { ...roles, input: typed, keydown, blur: () => show([]) }, []);
  // The field keeps the focus, or the list would be gone before the click.
  const keepFocus = (event) => event.preventDefault();
  input.closest(".search").append(build(list, { mousedown: keepFocus }, []));
  show([]);
}

/** Makes `input` filter a table by series. Once it holds a name, suggestions would only cover that table. */
function filterBySeries(input, onChange) {
  suggestSeries(input, onChange, (text) => !matchingSeries(text).exact);
  input.addEventListener("input", onChange);
}
