// The findings: which have a line in the list, which series each is of, and how one is marked.

const findingsById = new Map(data.findings.items.map((item) => [item.id, Object.assign(item, { held: [] })]));
for (const item of data.findings.items) findingsById.get(item.holder)?.held.push(item);

/** The finding whose line stands for this one: itself, unless a fault of the feed holds it. */
const lineOf = (item) => findingsById.get(item.holder) ?? item;
const findingLines = data.findings.items.filter((item) => !item.holder);

/** The series whose finding it is: for an incident or a fault of the feed, all that it involves. */
const seriesOf = (item) => [...(item.involves ?? [item.series]), ...item.held.map(({ series }) => series)];
const firstRowOf = (item) => item.span?.[0] ?? item.row;
const lastRowOf = (item) => item.span?.[1] ?? item.row;
const withCost = (item) => `${item.detail} ${item.cost}`.trim();

const ofPanel = (item) => item.series < 0;
const scoreOf = (item) => data.findings.numbers.score[item.number];
const kindTag = (item) =>
  html("span", { class: `kind ${item.family}${item.fault ? " fault" : ""}` }, item.kind);

function findingPaint(item) {
  if (item.span) return "var(--episode)";
  if (ofPanel(item)) return "var(--market)";
  if (!known(scoreOf(item))) return INK;
  return scoreOf(item) < 0 ? "var(--down)" : "var(--up)";
}
