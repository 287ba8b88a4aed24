// The names of the series: finding them, and linking to them.

/** The series whose name is the text, or failing that those whose names hold it. */
function matchingSeries(text) {
  const where = (test) => range(data.names.length).filter((j) => test(data.names[j]));
  const wanted = text.trim().toLowerCase();
  const exact = [where((name) => name === text), where((name) => name.trim().toLowerCase() === wanted)].find((found) => found.length);
  return { exact: Boolean(exact), series: exact ?? where((name) => name.toLowerCase().includes(wanted)) };
}

/** What to tell a reader whose text is no series' name. */
function matchNotice(text) {
  const { exact, series } = matchingSeries(text);
  if (exact || !text.trim()) return "";
  const others = series.length ? `. Showing the ${series.length > 1 ? `${whole(series.length)} whose names hold` : "one whose name holds"} it.` : ", and no name holds it.";
  return `No series is named “${text.trim()}”${others}`;
}

/** A link to a series. Its text is the short name, unless another is given. */
const seriesLink = (j, text = data.short[j]) => html("a", { href: address.link({ at: "series", name: data.names[j] }), title: data.names[j] }, text);
const shortName = (j) => html("span", { title: data.names[j] }, data.short[j]);
