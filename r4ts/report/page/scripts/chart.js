// One kind of chart: layers of values over rows, with axes, a legend and a tip under the pointer.

const INK = "var(--ink)";
const MARGIN = { top: 16, right: 8, bottom: 22 };
const SNAP = 4; // pixels by which a place with notes draws the pointer
const TICK_ROOM = 85; // pixels for each date on an axis

/** Stretches of consecutive places at which every one of `lists` has a value. */
function stretches(...lists) {
  const runs = [[]];
  for (const i of lists[0].keys()) {
    if (lists.every((list) => known(list[i]))) runs.at(-1).push(i);
    else runs.push([]);
  }
  return runs.filter((run) => run.length);
}

const pathOf = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}`;

/** How each kind of layer is drawn. `x` places the i-th value, and `half` is half a row's width. */
const MARKS = {
  line: ({ values, paint, dash, weight = 1.6 }, { x, y }) =>
    svg("path", {
      d: stretches(values)
        .map((run) => `${pathOf(run.map((i) => [x(i), y(values[i])]))}h0`)
        .join(""),
      fill: "none",
      stroke: paint,
      "stroke-width": weight,
      "stroke-dasharray": dash,
      "stroke-linejoin": "round",
      "stroke-linecap": "round",
    }),
  steps: ({ values, paint, dash }, { x, y, end }) => {
    const corners = (i) => [x(i), i + 1 < values.length ? x(i + 1) : end].map((at) => [at, y(values[i])]);
    const d = stretches(values)
      .map((run) => pathOf(run.flatMap(corners)))
      .join("");
    return svg("path", { d, fill: "none", stroke: paint, "stroke-width": 1.6, "stroke-dasharray": dash });
  },
  level: ({ values, paint }, { start, end, y }) =>
    svg("path", { d: `M${start},${y(values[0])}H${end}`, stroke: paint, "stroke-dasharray": "4 3" }),
  band: ({ values, upper, paint }, { x, y, half }) => {
    const edge = (run, list) =>
      run.flatMap((i) => [
        [x(i) - half, y(list[i])],
        [x(i) + half, y(list[i])],
      ]);
    const outline = (run) => `${pathOf([...edge(run, upper), ...edge(run, values).reverse()])}Z`;
    return svg("path", { d: stretches(values, upper).map(outline).join(""), fill: paint });
  },
  bars: ({ values, paint, paints }, { x, y, half }) =>
    stretches(values)
      .flat()
      .map((i) => {
        const [top, bottom] = [y(values[i]), y(0)].sort((a, b) => a - b);
        const width = Math.max(1.3 * half, 2 * half - 8);
        return svg("rect", {
          x: x(i) - width / 2,
          y: top,
          width,
          height: bottom - top,
          fill: paints?.[i] ?? paint,
        });
      }),
  dots: ({ values, paint, paints, hollow, size = 2.6 }, { x, y }) =>
    stretches(values)
      .flat()
      .map((i) =>
        svg("circle", {
          cx: x(i),
          cy: y(values[i]),
          r: size,
          fill: hollow ? "var(--card)" : (paints?.[i] ?? paint),
          stroke: paints?.[i] ?? paint,
          "stroke-width": 1.2,
        }),
      ),
};

function legendEntry(layer) {
  const single = layer.mark === "dots" || layer.mark === "bars";
  const sample = { ...layer, values: single ? [1] : [1, 1], upper: [0, 0], paints: undefined };
  const tall = layer.mark === "band" || layer.mark === "bars";
  const frame = {
    x: (i) => (single ? 10 : 20 * i),
    y: (v) => (tall ? 11 - 10 * v : 6),
    half: single ? 6 : 0,
    start: 0,
    end: 20,
  };
  return html("span", {}, svg("svg", {}, MARKS[layer.mark](sample, frame)), layer.name);
}

function extent(layers, including, [least, most]) {
  const values = [including, ...layers.map((layer) => [...layer.values, ...(layer.upper ?? [])])].flat();
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    if (!known(value) || value < least || value > most) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  if (low > high) return [0, 1];
  const pad = 0.06 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low === 0 ? 0 : low - pad, high + pad];
}

function dateAxis(first, last, place, width, y) {
  const ticks = timeline.ticks(
    Math.max(first, 0),
    Math.min(last, timeline.length - 1),
    Math.max(3, width / TICK_ROOM),
  );
  let taken = -Infinity;
  return ticks.map(([row, text]) => {
    const x = place(row);
    const reach = 3.3 * text.length; // pixels to each side
    if (x - reach < taken || x + reach > place(last + 0.5) + MARGIN.right + 6) return null;
    taken = x + reach + 4;
    return [
      svg("path", { d: `M${x},${y}v4`, class: "axis" }),
      svg("text", { x, y: y + 16, "text-anchor": "middle" }, text),
    ];
  });
}

/**
 * `rows` are where each layer's values stand. `rule` marks one row, `floor` is what the axis must include,
 * and values beyond `fence` stop at the chart's edge. `title` names the i-th place in the tip, `notes` gives more
 * lines for it, and `onPick` is told of a click on it. `shaded` are pairs of a first and a last row.
 * A place with notes draws the pointer by `snap` pixels. A layer with no name is in neither the legend nor the tip.
 */
function chart({
  label,
  rows,
  layers,
  height,
  tick,
  text,
  floor = 0,
  fence = [-Infinity, Infinity],
  rule,
  span,
  shaded = [],
  title,
  notes,
  onPick,
  least,
  gutter = 3,
  half = 0.5,
  snap = SNAP,
}) {
  const host = html("div", { class: "plot", style: `--height:${height}` });
  const named = layers.filter((layer) => layer.name && layer.values.some(known));
  const [first, last] = span ?? [rows[0], rows.at(-1)];
  const [low, high] = extent(layers, floor, fence);
  const bottom = height - MARGIN.bottom;
  const y = (value) => bottom - clamp((value - low) / (high - low), 0, 1) * (bottom - MARGIN.top);
  const levels = roundTicks(low, high, height / 42, least);
  const left = 10 + 6.6 * Math.max(gutter, ...levels.map((level) => tick(level).length));

  function describe(i) {
    const value = ({ values, upper }) => text(values[i]) + (upper ? ` to ${text(upper[i])}` : "");
    const lines = named
      .filter(({ values }) => known(values[i]))
      .map((layer) => `${layer.name}: ${value(layer)}`);
    return [title ? title(i) : timeline.label(rows[i]), ...lines, ...(notes?.(i) ?? [])];
  }

  onWidth(host, (width) => {
    const end = width - MARGIN.right;
    const pitch = (end - left) / (last - first + 1);
    const place = (row) => left + (row - first + 0.5) * pitch;
    const frame = { x: (i) => place(rows[i]), y, half: half * pitch, start: left, end };
    const cursor = svg("path", { class: "cursor" });
    let pointed = 0;
    const follow = (event) => {
      const at = event.clientX - host.getBoundingClientRect().left;
      const distance = (k) => Math.abs(frame.x(k) - at) - (notes?.(k).length ? snap : 0);
      pointed = rows.reduce((best, _, k) => (distance(k) < distance(best) ? k : best), 0);
      cursor.setAttribute("d", `M${frame.x(pointed)},${MARGIN.top}V${bottom}`);
      showTip(event, describe(pointed));
    };
    const leave = (event) => {
      if (event.pointerType !== "mouse") return;
      cursor.removeAttribute("d");
      hideTip();
    };
    const grid = levels.map((level) => [
      svg("path", { d: `M${left},${y(level)}H${end}`, class: level === 0 ? "axis" : "grid" }),
      svg("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, tick(level)),
    ]);
    const ruled = rule && [
      svg("path", { d: `M${place(rule.row)},${MARGIN.top - 2}V${bottom}`, class: "cursor" }),
      svg(
        "text",
        {
          x: Math.min(place(rule.row), end - 3.3 * rule.text.length),
          y: 10,
          "text-anchor": "middle",
          class: "strong",
        },
        rule.text,
      ),
    ];
    const shades = shaded
      .map(([from, to]) => [Math.max(from, first), Math.min(to, last)])
      .filter(([from, to]) => from <= to)
      .map(([from, to]) =>
        svg("rect", {
          class: "stretch",
          x: place(from - 0.5),
          y: MARGIN.top,
          width: Math.max(2, (to - from + 1) * pitch),
          height: bottom - MARGIN.top,
        }),
      );
    const draw = (layer) => MARKS[layer.mark](layer, frame);
    const bands = layers.filter((layer) => layer.mark === "band").map(draw);
    const marks = layers.filter((layer) => layer.mark !== "band").map(draw);
    const dates = dateAxis(first, last, place, end - left, bottom);
    const attributes = {
      role: "img",
      "aria-label": label,
      pointermove: follow,
      pointerdown: follow,
      pointerleave: leave,
      click: () => onPick?.(pointed),
    };
    fill(host, drawing(host, width, height, attributes, [bands, shades, grid, ruled, dates, marks, cursor]));
  });
  return [host, named.length > 1 && html("p", { class: "legend" }, named.map(legendEntry))];
}
