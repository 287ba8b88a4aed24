// The map: scores as colour on a canvas, with the findings as marks above it.

const MAP = { strip: 22, tallest: 520, busiest: 30, labelled: 11, crowded: 4, reach: 12 }; // pixels, and series for `busiest`
const MAP_LABEL = "Map of scores by series and date. The left and right arrows go through its marks, and Enter opens one.";

/** One pixel for each line and for each few rows, coloured by the score farthest from zero among them. */
function paintScores(lines, first, columns) {
  const { scores, step, faintest, strongest } = data.map;
  const rgb = (name) => colour(name).match(/\w\w/g).map((hex) => parseInt(hex, 16));
  const [up, down, unjudged] = ["up", "down", "unjudged"].map(rgb);
  const [canvas, rows] = [html("canvas", { width: columns, height: lines.length }), timeline.length - first];
  const image = new ImageData(columns, lines.length);
  for (let column = 0; column < columns; column++) {
    const start = Math.floor((first + Math.floor((column * rows) / columns)) / step);
    const stop = Math.ceil((first + Math.floor(((column + 1) * rows) / columns)) / step);
    lines.forEach((j, line) => {
      let score = NaN;
      for (let block = start; block < stop; block++) {
        const value = scores[block * data.names.length + j];
        if (known(value) && !(Math.abs(value) <= Math.abs(score))) score = value;
      }
      const depth = score ? Math.min(1, 0.06 + ((Math.abs(score) - faintest) / (strongest - faintest)) ** 1.4) : 0;
      const pixel = known(score) ? [...(score > 0 ? up : down), 255 * depth] : [...unjudged, 255];
      image.data.set(pixel, 4 * (line * columns + column));
    });
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function findingMark(item, x, y, r) {
  const falls = item.score.startsWith("−") ? 1 : -1;
  const d =
    item.series < 0 ? `M${x - r},${y}l${r},${-r}l${r},${r}l${-r},${r}Z`
    : !item.score ? `M${x - 0.7 * r},${y - 0.7 * r}h${1.4 * r}v${1.4 * r}h${-1.4 * r}Z`
    : `M${x - r},${y - falls * 0.8 * r}h${2 * r}l${-r},${falls * 1.8 * r}Z`;
  return svg("path", { d, fill: findingPaint(item), stroke: "var(--card)", "stroke-width": 0.6, "data-mark": item.number });
}

const markTip = (item) => [`${item.name}, ${item.date}`, item.detail];
const openFinding = (item) => address.go({ at: "anomalies", finding: item.id });

/** The keyboard's way through the marks, which are newest first. Gives a ring to draw, and its listeners. */
function markWalker(host, marks) {
  const ring = svg("circle", { class: "ring", r: 0 });
  let place = -1;
  function keydown(event) {
    const next = { ArrowLeft: place + 1, ArrowRight: place - 1, PageUp: place + 20, PageDown: place - 20, Home: marks.length, End: 0 }[event.key];
    if (event.key === "Enter" && marks[place]) openFinding(marks[place].item);
    if (next === undefined || event.altKey || !marks.length) return;
    event.preventDefault();
    const { item, x, y } = marks[(place = Math.max(0, Math.min(marks.length - 1, next)))];
    const box = host.getBoundingClientRect();
    build(ring, { cx: x, cy: y, r: 9 }, []);
    showTip({ clientX: box.left + x, clientY: box.top + y }, markTip(item));
    byId("map-said").textContent = markTip(item).join(": ");
  }
  return [ring, { tabindex: 0, keydown, blur: () => (ring.setAttribute("r", 0), hideTip()) }];
}

function busiestSeries(items) {
  const counts = data.names.map(() => 0);
  for (const item of items) if (item.series >= 0) counts[item.series]++;
  return range(counts.length).sort((a, b) => counts[b] - counts[a]).slice(0, MAP.busiest);
}

function drawMap(host, { rows, busiest }) {
  const [width, first, last] = [host.getBoundingClientRect().width, timeline.length - rows, timeline.length - 1];
  const inView = data.findings.items.filter((item) => (item.span?.[1] ?? item.row) >= first);
  const lines = busiest ? busiestSeries(inView) : range(data.names.length);
  const pitch = Math.min(lines.length < 9 ? 34 : 22, Math.max(lines.length <= 60 ? 12 : 0, MAP.tallest / lines.length));
  const names = lines.map((j) => (width < 700 ? data.tiny : data.short)[j]);
  const left = 10 + 7.2 * Math.max(6, ...names.map((name) => name.length));
  const [room, bottom] = [width - left - MARGIN.right, MAP.strip + pitch * lines.length];
  const height = bottom + MARGIN.bottom;
  const x = (row) => left + ((row - first + 0.5) / rows) * room;
  const y = (line) => MAP.strip + (line + 0.5) * pitch;
  const lineOf = new Map(lines.map((j, line) => [j, line]));
  const marks = inView
    .filter((item) => item.series < 0 || lineOf.has(item.series))
    .map((item) => ({ item, x: x(Math.max(item.row, first)), y: item.series < 0 ? MAP.strip / 2 : y(lineOf.get(item.series)) }));

  const canvas = paintScores(lines, first, Math.max(1, Math.min(rows, Math.floor(room / 2))));
  const crisp = pitch >= 1 ? "pixelated" : "auto";
  const [across, down] = [width, height].map((all) => (pixels) => `${(100 * pixels) / all}%`);
  canvas.style.cssText = `left:${across(left)};top:${down(MAP.strip)};width:${across(room)};height:${down(bottom - MAP.strip)};image-rendering:${crisp}`;
  const every = pitch >= MAP.labelled ? 1 : Math.ceil(20 / pitch);
  const label = (text, at) => svg("text", { x: left - 7, y: at + 4, "text-anchor": "end" }, text);
  const events = marks.filter((mark) => mark.item.kind === "market");
  const furniture = [
    label("Market", MAP.strip / 2),
    names.map((name, line) => line % every === every >> 1 && label(name, y(line))),
    every === 1 && lines.map((_, line) => svg("path", { d: `M${left},${y(line) - pitch / 2}h${room}`, class: "grid" })),
    events.length < room / 25 && events.map((mark) => svg("path", { d: `M${mark.x},${mark.y}V${bottom}`, class: "event" })),
    svg("rect", { x: left, y: MAP.strip, width: room, height: bottom - MAP.strip, fill: "none", class: "axis" }),
    dateAxis(first, last, x, room, bottom),
  ];

  function under(event) {
    const box = host.getBoundingClientRect();
    const [px, py] = [event.clientX - box.left, event.clientY - box.top];
    const along = ({ item: { span } }) => span && px >= x(span[0]) && px <= x(span[1]);
    const distance = (mark) => Math.hypot(along(mark) ? Math.min(MAP.reach / 2, Math.abs(mark.x - px)) : mark.x - px, mark.y - py);
    const [nearest] = marks.filter((mark) => distance(mark) < MAP.reach).sort((a, b) => distance(a) - distance(b));
    return { item: nearest?.item, row: first + Math.floor(((px - left) / room) * rows), j: lines[Math.floor((py - MAP.strip) / pitch)] };
  }
  function pointermove(event) {
    const { item, row, j } = under(event);
    host.style.cursor = item ? "pointer" : "";
    if (item) showTip(event, markTip(item));
    else if (j !== undefined && row >= first && row <= last) showTip(event, [data.names[j], timeline.label(row)]);
    else hideTip();
  }
  let pressed = {}; // a click's own position is cut to whole pixels, which can be nearer to another mark
  const pointerdown = (event) => (pressed = under(event));
  const click = () => (pressed.item ? openFinding(pressed.item) : pressed.j >= 0 && address.go({ at: "series", name: data.names[pressed.j] }));
  const [ring, keys] = markWalker(host, marks);
  const size = (mark) => (mark.item.series < 0 ? 4.5 : Math.max(width < 500 ? 2.4 : 3.2, Math.min(width < 500 ? 4 : 5.5, pitch / 3)));
  const stretch = ({ item: { span, number, series, fault }, y: middle }) => {
    const [from, thickness] = [x(Math.max(span[0], first) - 0.5), series < 0 ? 5 : Math.max(1, Math.min(5, pitch / 3))];
    const style = `stretch thin${fault ? " fault" : series >= 0 && pitch < MAP.crowded ? " crowded" : ""}`;
    return svg("rect", { class: style, x: from, y: middle - thickness / 2, width: Math.max(2, x(span[1] + 0.5) - from), height: thickness, "data-mark": number });
  };
  const drawn = [marks.filter(({ item }) => item.span).map(stretch), marks.map((mark) => !mark.item.span && findingMark(mark.item, mark.x, mark.y, size(mark)))];
  const attributes = { role: "application", "aria-label": MAP_LABEL, pointermove, pointerdown, pointerleave: hideTip, click, ...keys };
  fill(host, canvas, drawing(host, width, height, attributes, furniture, drawn, ring));
}

function setUpMap() {
  const own = timeline.length - data.first;
  const [host, state] = [byId("map-plot"), { rows: own, busiest: false }];
  const change = (name) => (value) => ((state[name] = value), drawMap(host, state));
  const spans = spanOptions(own);
  if (spans.length > 1) fill(byId("map-span"), choice(spans, change("rows")));
  if (data.names.length > 2 * MAP.busiest) {
    const options = [[`All ${whole(data.names.length)} series`, false], [`The ${MAP.busiest} with most anomalies`, true]];
    if ((state.busiest = isNarrow())) options.reverse(); // a phone has no room for them all
    fill(byId("map-series"), choice(options, change("busiest")));
  }
  onWidth(host, () => drawMap(host, state));
  matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", () => drawMap(host, state));
}
