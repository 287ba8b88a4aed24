// The map: scores as colour on a canvas, with the findings as marks above it.

const MAP = {
  // In pixels:
  strip: 22, // the height of the strip above the series, for findings of the whole panel
  tallest: 520,
  labelled: 11, // the least height of a line at which each is named
  crowded: 4, // and below this one, episodes are drawn fainter
  reach: 12, // from the pointer to a mark that it picks
};
const BUSIEST_SERIES = 30;
const MAP_LABEL =
  "Map of scores by series and date. The left and right arrows go through its marks, and Enter opens one.";

/** A series' score farthest from zero, on the rows from `start` up to `stop`. */
function strongestScore(j, start, stop) {
  const { scores, step } = data.map;
  let strongest = NaN;
  for (let block = Math.floor(start / step); block < Math.ceil(stop / step); block++) {
    const score = scores[block * data.names.length + j];
    if (known(score) && (!known(strongest) || Math.abs(score) > Math.abs(strongest))) strongest = score;
  }
  return strongest;
}

/** One pixel for each line and for each few rows. */
function paintScores(lines, first, columns) {
  const { faintest, strongest } = data.map;
  const rgb = (name) =>
    colour(name)
      .match(/\w\w/g)
      .map((hex) => parseInt(hex, 16));
  const [up, down, unjudged] = ["up", "down", "unjudged"].map(rgb);

  function pixel(score) {
    if (!known(score)) return [...unjudged, 255];
    const strength = (Math.abs(score) - faintest) / (strongest - faintest);
    const opacity = score ? Math.min(1, 0.06 + strength ** 1.4) : 0;
    return [...(score > 0 ? up : down), 255 * opacity];
  }

  const rowAt = (column) => first + Math.floor((column * (timeline.length - first)) / columns);
  const image = new ImageData(columns, lines.length);
  for (let column = 0; column < columns; column++) {
    lines.forEach((j, line) => {
      const score = strongestScore(j, rowAt(column), rowAt(column + 1));
      image.data.set(pixel(score), 4 * (line * columns + column));
    });
  }
  const canvas = html("canvas", { width: columns, height: lines.length });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function busiestSeries(items) {
  const counts = data.names.map(() => 0);
  for (const item of items) if (!ofPanel(item)) counts[item.series]++;
  return range(counts.length)
    .sort((a, b) => counts[b] - counts[a])
    .slice(0, BUSIEST_SERIES);
}

/** Where everything goes. `lines` are the series that are shown, and `pitch` is the height of each. */
function mapLayout(width, rows, lines) {
  const mostPitch = lines.length < 9 ? 34 : 22;
  const leastPitch = lines.length <= 60 ? 12 : 0;
  const pitch = clamp(MAP.tallest / lines.length, leastPitch, mostPitch);
  const names = lines.map((j) => (width < 700 ? data.tiny : data.short)[j]);
  const left = 10 + 7.2 * Math.max(6, ...names.map((name) => name.length));
  const room = width - left - MARGIN.right;
  const bottom = MAP.strip + pitch * lines.length;
  const first = timeline.length - rows;
  return {
    lines,
    names,
    pitch,
    first,
    left,
    room,
    bottom,
    width,
    last: timeline.length - 1,
    height: bottom + MARGIN.bottom,
    x: (row) => left + ((row - first + 0.5) / rows) * room,
    y: (line) => MAP.strip + (line + 0.5) * pitch,
    rowAt: (x) => first + Math.floor(((x - left) / room) * rows),
    seriesAt: (y) => lines[Math.floor((y - MAP.strip) / pitch)],
  };
}

/** The findings that the map has a line for, each with its point, from right to left. */
function placeMarks(items, { lines, first, x, y }) {
  const lineOfSeries = new Map(lines.map((j, line) => [j, line]));
  return items
    .filter((item) => ofPanel(item) || lineOfSeries.has(item.series))
    .sort((a, b) => b.row - a.row)
    .map((item) => ({
      item,
      x: x(Math.max(item.row, first)),
      y: ofPanel(item) ? MAP.strip / 2 : y(lineOfSeries.get(item.series)),
    }));
}

function scoreCanvas({ lines, first, last, left, room, bottom, width, height, pitch }) {
  const columns = clamp(Math.floor(room / 2), 1, last - first + 1);
  const canvas = paintScores(lines, first, columns);
  const percent = (pixels, all) => `${(100 * pixels) / all}%`;
  Object.assign(canvas.style, {
    left: percent(left, width),
    top: percent(MAP.strip, height),
    width: percent(room, width),
    height: percent(bottom - MAP.strip, height),
    imageRendering: pitch >= 1 ? "pixelated" : "auto",
  });
  return canvas;
}

/** The names, the grid, the frame and the dates; and a line down from each market event, if they are few. */
function mapAxes(marks, { names, pitch, first, last, left, room, bottom, x, y }) {
  const namedEvery = pitch >= MAP.labelled ? 1 : Math.ceil(20 / pitch);
  const label = (text, at) => svg("text", { x: left - 7, y: at + 4, "text-anchor": "end" }, text);
  const events = marks.filter((mark) => mark.item.family === "market_events");
  return [
    label(isReturns ? "Market" : "Panel", MAP.strip / 2),
    names.map((name, line) => line % namedEvery === Math.floor(namedEvery / 2) && label(name, y(line))),
    namedEvery === 1 &&
      names.map((_, line) => svg("path", { d: `M${left},${y(line) - pitch / 2}h${room}`, class: "grid" })),
    events.length < room / 25 &&
      events.map((mark) => svg("path", { d: `M${mark.x},${mark.y}V${bottom}`, class: "event" })),
    svg("rect", {
      x: left,
      y: MAP.strip,
      width: room,
      height: bottom - MAP.strip,
      fill: "none",
      class: "axis",
    }),
    dateAxis(first, last, x, room, bottom),
  ];
}

/** A diamond for the whole panel, a square without a score, and otherwise a triangle that points its way. */
function markOutline({ item, x, y }, r) {
  if (ofPanel(item)) return `M${x - r},${y}l${r},${-r}l${r},${r}l${-r},${r}Z`;
  if (!known(scoreOf(item))) return `M${x - 0.7 * r},${y - 0.7 * r}h${1.4 * r}v${1.4 * r}h${-1.4 * r}Z`;
  const down = scoreOf(item) < 0 ? 1 : -1;
  return `M${x - r},${y - down * 0.8 * r}h${2 * r}l${-r},${down * 1.8 * r}Z`;
}

function pointMark(mark, { width, pitch }) {
  const [least, most] = width < 500 ? [2.4, 4] : [3.2, 5.5];
  const radius = ofPanel(mark.item) ? 4.5 : clamp(pitch / 3, least, most);
  return svg("path", {
    d: markOutline(mark, radius),
    fill: findingPaint(mark.item),
    stroke: "var(--card)",
    "stroke-width": 0.6,
    "data-mark": mark.item.number,
  });
}

function episodeMark({ item, y }, { first, pitch, x }) {
  const [start, stop] = item.span;
  const left = x(Math.max(start, first) - 0.5);
  const thickness = ofPanel(item) ? 5 : clamp(pitch / 3, 1, 5);
  let style = "stretch thin";
  if (item.fault) style += " fault";
  else if (!ofPanel(item) && pitch < MAP.crowded) style += " crowded";
  return svg("rect", {
    class: style,
    x: left,
    y: y - thickness / 2,
    width: Math.max(2, x(stop + 0.5) - left),
    height: thickness,
    "data-mark": item.number,
  });
}

const markTip = (item) => [`${item.name}, ${item.when}`, item.detail];

/** The keyboard's way through the marks, which are newest first. `ring` is moved to the one it is at. */
function keyListeners(host, marks, ring) {
  let place = -1;
  function keydown(event) {
    const next = {
      ArrowLeft: place + 1,
      ArrowRight: place - 1,
      PageUp: place + 20,
      PageDown: place - 20,
      Home: marks.length,
      End: 0,
    }[event.key];
    if (event.key === "Enter" && marks[place]) openFinding(marks[place].item);
    if (next === undefined || event.altKey || !marks.length) return;
    event.preventDefault();
    place = clamp(next, 0, marks.length - 1);
    const { item, x, y } = marks[place];
    const box = host.getBoundingClientRect();
    build(ring, { cx: x, cy: y, r: 9 }, []);
    showTip({ clientX: box.left + x, clientY: box.top + y }, markTip(item));
    byId("map-said").textContent = markTip(item).join(": ");
  }
  function blur() {
    ring.setAttribute("r", 0);
    hideTip();
  }
  return { keydown, blur };
}

function pointerListeners(host, marks, layout) {
  /** Anywhere along an episode is near it, though less so than its own point. */
  function distance(mark, x, y) {
    const { span } = mark.item;
    const isAlong = span && x >= layout.x(span[0]) && x <= layout.x(span[1]);
    const across = Math.abs(mark.x - x);
    return Math.hypot(isAlong ? Math.min(MAP.reach / 2, across) : across, mark.y - y);
  }
  function under(event) {
    const box = host.getBoundingClientRect();
    const x = event.clientX - box.left;
    const y = event.clientY - box.top;
    const near = marks.filter((mark) => distance(mark, x, y) < MAP.reach);
    near.sort((a, b) => distance(a, x, y) - distance(b, x, y));
    return { item: near[0]?.item, row: layout.rowAt(x), j: layout.seriesAt(y) };
  }
  function pointermove(event) {
    const { item, row, j } = under(event);
    const isInside = j !== undefined && row >= layout.first && row <= layout.last;
    host.style.cursor = item ? "pointer" : "";
    if (item) showTip(event, markTip(item));
    else if (isInside) showTip(event, [data.names[j], timeline.label(row)]);
    else hideTip();
  }
  let pressed = {}; // a click's own position is cut to whole pixels, which can be nearer to another mark
  function pointerdown(event) {
    pressed = under(event);
  }
  function click() {
    if (pressed.item) openFinding(pressed.item);
    else if (pressed.j !== undefined) address.go({ at: "series", name: data.names[pressed.j] });
  }
  return { pointermove, pointerdown, pointerleave: hideTip, click };
}

function drawMap(host, { rows, busiest }) {
  const inView = data.findings.items.filter((item) => lastRowOf(item) >= timeline.length - rows);
  const lines = busiest ? busiestSeries(inView) : range(data.names.length);
  const layout = mapLayout(host.getBoundingClientRect().width, rows, lines);
  const marks = placeMarks(inView, layout);
  const episodes = marks.filter((mark) => mark.item.span).map((mark) => episodeMark(mark, layout));
  const points = marks.filter((mark) => !mark.item.span).map((mark) => pointMark(mark, layout));
  const ring = svg("circle", { class: "ring", r: 0 });
  const attributes = {
    role: "application",
    "aria-label": MAP_LABEL,
    tabindex: 0,
    ...pointerListeners(host, marks, layout),
    ...keyListeners(host, marks, ring),
  };
  const parts = [mapAxes(marks, layout), episodes, points, ring];
  fill(host, scoreCanvas(layout), drawing(host, layout.width, layout.height, attributes, parts));
}

function setUpMap() {
  const host = byId("map-plot");
  const state = { rows: timeline.length - data.first, busiest: false };
  const redraw = (changes) => drawMap(host, Object.assign(state, changes));
  const spans = spanOptions(state.rows);
  if (spans.length > 1)
    fill(
      byId("map-span"),
      choice(spans, (rows) => redraw({ rows })),
    );
  if (data.names.length > 2 * BUSIEST_SERIES) {
    const options = [
      [`All ${whole(data.names.length)} series`, false],
      [`The ${BUSIEST_SERIES} with most findings`, true],
    ];
    state.busiest = isNarrow(); // a phone has no room for them all
    if (state.busiest) options.reverse();
    fill(
      byId("map-series"),
      choice(options, (busiest) => redraw({ busiest })),
    );
  }
  onWidth(host, () => redraw());
  matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", () => redraw());
}
