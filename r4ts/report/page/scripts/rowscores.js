// The row score over time, with each incident shaded and a dot above it.

const DOT_HEIGHT = 1.1; // times the highest score
const DOT_SNAP = 12; // pixels, so that a finger can hit one

function rowScoreChart(first) {
  const skipped = data.rowScores.rows.findIndex((row) => row >= first);
  const rows = data.rowScores.rows.slice(skipped);
  const values = Array.from(data.rowScores.scores.subarray(skipped));
  if (!values.some(known)) return empty(`None of these ${data.period}s could be scored.`);

  const incidents = data.findings.items.filter((item) => item.incident && item.span[1] >= first);
  const marked = rows.map(() => []);
  for (const item of incidents) marked[Math.max(0, rows.indexOf(item.row))].push(item);
  const top = DOT_HEIGHT * Math.max(2, ...values.filter(known));
  const dots = marked.map((items) => (items.length ? top : NaN));

  /** A dot opens its own incident, and any other place the latest that lasts over it. */
  function onPick(i) {
    const item = marked[i][0] ?? incidents.find(({ span }) => span[0] <= rows[i] && rows[i] <= span[1]);
    if (item) openFinding(item);
  }

  return chart({
    label: "Row score over time",
    rows,
    span: [first, timeline.length - 1],
    layers: [
      { mark: "level", values: [1], paint: "var(--quiet)" },
      { mark: "line", name: "Row score", values, paint: INK, weight: 1.1 },
      { mark: "dots", values: dots, paint: "var(--episode)", size: 2.8 },
    ],
    shaded: incidents.map((item) => item.span),
    notes: (i) => marked[i].flatMap((item) => [item.when, item.detail]),
    onPick,
    snap: DOT_SNAP,
    floor: [0, top],
    height: 150,
    tick: plainTick,
    text: (value) => figure(value, 3),
  });
}

function setUpRowScores() {
  const show = (count) => fill(byId("row-score-plot"), rowScoreChart(timeline.length - count));
  const held = timeline.length - data.first;
  const spans = spanOptions(held);
  fill(byId("row-score-span"), spans.length > 1 && choice(spans, show));
  show(held);
}
