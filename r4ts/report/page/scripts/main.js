// Sets every part up. Until it has, the page shows only what needs no script.

const openFinding = setUpAnomalies();
for (const link of document.querySelectorAll("[data-finding]")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    openFinding(data.findings.items[link.dataset.finding]);
  });
}
setUpMap(openFinding);
setUpFactors();
setUpOutlook();
setUpHealth();
document.body.classList.add("ready");

const linked = data.findings.items.find((item) => `#${item.id}` === location.hash); // report.html#ID opens it
if (linked) openFinding(linked);
