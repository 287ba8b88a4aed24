// Building elements. Text only ever becomes a text node, so a series' name cannot become markup.

const byId = (id) => document.getElementById(id);
const range = (count, first = 0) => Array.from({ length: count }, (_, i) => first + i);
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
const isNarrow = () => matchMedia("(max-width: 940px)").matches;
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const fill = (host, ...children) => host.replaceChildren(...children.flat(Infinity).filter(Boolean));
const empty = (text) => html("p", { class: "empty" }, text);
const caption = (text) => html("p", { class: "caption" }, text);
const remark = (text) => html("p", { class: "quiet" }, text);

/** On a narrow screen a chart is below its table, so picking a line brings the chart into view. */
function reveal(card) {
  if (isNarrow()) card.scrollIntoView();
}

/** Scrolls to a part only if none of it shows. */
function keepInView(part) {
  const { top, bottom } = part.getBoundingClientRect();
  if (top >= innerHeight || bottom <= document.querySelector("nav").offsetHeight)
    part.scrollIntoView({ block: "center" });
}

function focusOn(part) {
  part.tabIndex = -1;
  part.focus({ preventScroll: true });
}

/** Buttons of which one is pressed, that at `first` to begin with. `options` are pairs of a label and a value. */
function choice(options, onChoose, { className = "choice", first = 0 } = {}) {
  const press = (k) => buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === k));
  const buttons = options.map(([label, value], k) => {
    function click() {
      press(k);
      onChoose(value);
    }
    return html("button", { type: "button", click }, label);
  });
  press(first);
  return html("div", { class: className }, buttons);
}

/** Calls `draw` with the host's width, once it has one and whenever that changes. */
function onWidth(host, draw) {
  let drawn = 0;
  new ResizeObserver(() => {
    if (!host.clientWidth || host.clientWidth === drawn) return;
    drawn = host.clientWidth;
    draw(drawn);
  }).observe(host);
}

/** A drawing for its host. Paper is laid out with no redrawing, so there it shrinks to fit. */
function drawing(host, width, height, attributes, ...children) {
  host.style.cssText = `--width:${width};--height:${height}`;
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "xMinYMin", ...attributes },
    children,
  );
}

function showTip(event, [title, ...lines]) {
  const tip = byId("tip");
  fill(
    tip,
    html("b", {}, title),
    lines.filter(Boolean).map((line) => html("div", {}, line)),
  );
  tip.hidden = false;
  tip.style.left = "0";
  const { width, height } = tip.getBoundingClientRect();
  const left = event.clientX + 14 + width < innerWidth ? event.clientX + 14 : event.clientX - 14 - width;
  tip.style.left = `${Math.max(4, left)}px`;
  tip.style.top = `${Math.max(4, event.clientY - height - 10)}px`;
}

function hideTip() {
  byId("tip").hidden = true;
}

addEventListener("scroll", hideTip, { passive: true });
