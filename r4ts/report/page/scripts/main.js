// Sets every part up. Until it has, the page shows only what needs no script.

const PARTS = {
  // by the id of an element that is on the page only if the part has something to say
  places: setUpMenu,
  anomalies: setUpAnomalies,
  "row-scores": setUpRowScores,
  series: setUpSeries,
  risk: setUpRisk,
  "what-if-table": setUpWhatIf,
  benchmark: setUpBenchmark,
  map: setUpMap,
  betas: setUpBetas,
  factors: setUpFactors,
  outlook: setUpOutlook,
  "record-plot": setUpRecord,
  leads: setUpLeads,
  "rate-plot": setUpHealth,
};

for (const [id, setUp] of Object.entries(PARTS)) if (byId(id)) setUp();
address.onChange(showUnknown);
address.read();
document.body.classList.add("ready");
// After two frames, the map has its height.
if (location.hash) requestAnimationFrame(() => requestAnimationFrame(address.arrive));
