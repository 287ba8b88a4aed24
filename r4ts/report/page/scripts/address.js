// The address holds what the reader chose: #PLACE?NAME=VALUE, where the place is a section or a finding's id.
// An entry of the history also holds where the reader stood on leaving it, so that Back returns there.

const address = (() => {
  const WHOLE_LIST = { series: "", kind: "", from: "", to: "", last: "", sort: "", page: "" };
  const BLANK = { at: "", finding: "", ...WHOLE_LIST, name: "" };
  const state = { ...BLANK };
  const listeners = [];
  const leftBy = new Map(); // the link or field by which each entry was left; history cannot hold an element
  const isSection = (id) => byId(id)?.matches("section");

  function parse(hash) {
    const [place, ...query] = hash.slice(1).split("?");
    const given = [...new URLSearchParams(query.join("?"))].filter(([name]) => Object.hasOwn(BLANK, name));
    const where =
      !place || isSection(place) ? { at: place, finding: "" } : { at: "anomalies", finding: place };
    return { ...Object.fromEntries(given), ...where };
  }

  function hashOf({ at, finding, ...rest }) {
    const query = new URLSearchParams(Object.entries(rest).filter(([, value]) => value));
    if (finding) query.delete("page"); // it is the one with the finding's line
    return String(query) ? `#${finding || at}?${query}` : `#${finding || at}`;
  }

  function tell() {
    for (const listener of listeners) listener(state);
  }

  /** Writes down what the page already shows, in place of the current entry. */
  function note(changes) {
    const hash = hashOf(Object.assign(state, changes));
    history.replaceState(state.finding ? history.state : null, "", hash);
  }

  /** Makes a new entry. `origin` is the element that gets the focus back when the reader returns. */
  function step(changes, origin, more) {
    const hash = hashOf(Object.assign(state, changes));
    if (hash === location.hash) return;
    const left = { scroll: scrollY, ticket: `${performance.timeOrigin}:${leftBy.size}` };
    leftBy.set(left.ticket, origin);
    history.replaceState({ ...history.state, left }, "");
    history.pushState({ canGoBack: true, ...more }, "", hash);
  }

  const target = () => (state.finding ? byId("detail") : byId(state.at));

  /** Brings the place into view, and moves the focus there. */
  function arrive() {
    if (!state.at || !byId("unknown").hidden) return scrollTo(0, 0);
    byId(state.at).scrollIntoView();
    if (state.finding) reveal(target());
    focusOn(target());
  }

  function resume({ scroll, ticket }) {
    scrollTo(0, scroll);
    const origin = leftBy.get(ticket);
    if (origin?.isConnected) origin.focus({ preventScroll: true });
    else if (target() && !target().contains(document.activeElement)) focusOn(target());
  }

  function read() {
    Object.assign(state, BLANK, parse(location.hash));
    tell();
  }

  function go(changes, origin = document.activeElement) {
    step({ finding: "", ...changes }, origin);
    tell();
    arrive();
  }

  /** Opens a finding from its line. However many are opened so, one step back leads to the list. */
  function openFromList(finding, list) {
    if (state.finding && history.state?.fromList) return note({ finding });
    note({ at: "anomalies", finding: "", ...list });
    step({ finding }, null, { fromList: true });
  }

  /** Closes the open finding as Back would. One that was opened by its address leads to its line. */
  function close() {
    if (history.state?.canGoBack) return history.back();
    note({ finding: "" });
    tell();
    keepInView(document.activeElement);
  }

  history.scrollRestoration = "manual";
  addEventListener("popstate", () => {
    const { left, ...rest } = history.state ?? {};
    read();
    if (!left) return arrive();
    history.replaceState(rest, ""); // the reader may leave from another spot next time
    resume(left);
    if (document.activeElement.matches("tr")) keepInView(document.activeElement);
  });
  addEventListener("click", (event) => {
    const link = event.target.closest('a[href^="#"]');
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    const changes = parse(link.getAttribute("href"));
    const setsList = Object.keys(WHOLE_LIST).some((name) => name in changes);
    go(setsList ? { ...WHOLE_LIST, ...changes } : changes, link);
  });
  return {
    note,
    go,
    read,
    arrive,
    openFromList,
    close,
    link: hashOf,
    leadsBackToList: () => !history.state?.canGoBack || Boolean(history.state.fromList),
    onChange: (listener) => listeners.push(listener),
  };
})();

const openFinding = (item) => address.go({ at: "anomalies", finding: item.id });

/** A link to a series. Its text is the short name, unless another is given. */
const seriesLink = (j, text = data.short[j]) =>
  html("a", { href: address.link({ at: "series", name: data.names[j] }), title: data.names[j] }, text);
const shortName = (j) => html("span", { title: data.names[j] }, data.short[j]);

/** A button that copies a link. Where the browser refuses, it shows the link to be copied by hand. */
function copyButton(changes) {
  const link = new URL(address.link(changes), location.href).href;
  const click = async () => {
    try {
      await navigator.clipboard.writeText(link);
      button.textContent = "Copied";
    } catch {
      const field = html("input", { readonly: "", value: link, "aria-label": "Link" });
      button.replaceWith(field);
      field.select();
    }
  };
  const button = html("button", { type: "button", class: "copy", click }, "Copy link");
  return button;
}
