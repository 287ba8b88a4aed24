// The names of the series: finding them, linking to them, and fitting them into little room.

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

const seriesLink = (j, text = data.names[j]) => html("a", { href: address.link({ at: "series", name: data.names[j] }) }, text);

const wordsOf = (name) => name.match(/[^\s_./-]+[\s_./-]*/g) ?? [name];
const wordCounts = new Map();
for (const word of data.names.flatMap((name) => [...new Set(wordsOf(name))])) wordCounts.set(word, (wordCounts.get(word) ?? 0) + 1);

/** A name in `most` characters. The words that most other names share go first, so that what tells it apart stays. */
function abbreviate(name, most) {
  const words = wordsOf(name);
  const joined = () => words.join("").replace(/\s*(…\s*)+/g, "…");
  if ([...name].length <= most) return name;
  const byUse = range(words.length).sort((a, b) => wordCounts.get(words[b]) - wordCounts.get(words[a]) || words[b].length - words[a].length);
  for (const k of byUse.slice(0, -1)) if ([...joined()].length > most) words[k] = "…";
  return shorten(joined(), most);
}
