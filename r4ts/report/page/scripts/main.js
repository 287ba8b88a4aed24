// Sets every part up. Until it has, the page shows only what needs no script.

setUpAnomalies();
setUpRowScores();
setUpSeries();
setUpRisk();
setUpWhatIf();
setUpMap();
setUpBetas();
setUpFactors();
setUpOutlook();
setUpLeads();
setUpHealth();
address.read();
document.body.classList.add("ready");
// After two frames, the map has its height.
if (location.hash) requestAnimationFrame(() => requestAnimationFrame(address.arrive));
