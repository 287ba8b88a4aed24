// The menu of sections. On a narrow screen a button opens it.

function setUpMenu() {
  const nav = document.querySelector("nav");
  const button = byId("menu-button");
  const isOpen = () => button.getAttribute("aria-expanded") === "true";
  const setOpen = (open) => button.setAttribute("aria-expanded", open);

  addEventListener("click", ({ target }) => setOpen(target === button && !isOpen()));
  addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || !isOpen()) return;
    event.stopImmediatePropagation();
    setOpen(false);
    button.focus();
  });
  address.onChange(() => setOpen(false));

  // A long menu takes a second line, which must not cover the place that the reader goes to.
  new ResizeObserver(() => {
    document.documentElement.style.setProperty("--menu-height", `${nav.offsetHeight}px`);
  }).observe(nav);
}
