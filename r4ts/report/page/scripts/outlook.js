// The outlook of each series, and the record of past forecasts.

const FENCE = 8; // half-widths of the outlook's interval

/** The mark of a series that was not judged on the latest row. */
const statusTag = (j) =>
  data.status.tags[j] && [" ", html("span", { class: "kind fault" }, data.status.tags[j])];
const statusRemark = (j) =>
  data.status.remarks[j] &&
  html("p", { class: "problem" }, `Not judged on the latest ${data.period}. ${data.status.remarks[j]}`);

/** A series' recent rows and steps ahead: observed, forecast, lower and upper. */
function outlookOf(j) {
  const { tracks, past, steps } = data.forecasts;
  return range(4).map((which) => track(tracks, which, j, data.names.length, past + steps));
}

/** What is far outside a series' usual values and its outlook, such as a slip of the unit. */
function fenceOf(observed, lower, upper) {
  function median(values) {
    const sorted = values.filter(known).sort((a, b) => a - b);
    return sorted[Math.floor(sorted.length / 2)];
  }
  const middle = median(observed);
  const reach =
    FENCE * Math.max(median(observed.map((value) => Math.abs(value - middle))), (upper - lower) / 2);
  return reach > 0
    ? [Math.min(middle - reach, lower), Math.max(middle + reach, upper)]
    : [-Infinity, Infinity];
}

function fan(j, height) {
  const { past, steps } = data.forecasts;
  const [observed, forecast, lower, upper] = outlookOf(j);
  const behind = (values) => values.map((value, i) => (i < past ? value : NaN));
  const ahead = (values) => values.map((value, i) => (i < past ? NaN : value));
  const layers = [
    ...observedLayers("Observed", observed, behind(lower), behind(upper)),
    { mark: "band", name: "Outlook", values: ahead(lower), upper: ahead(upper), paint: "var(--ahead)" },
    { mark: "dots", name: "Forecast", values: ahead(forecast), paint: INK, size: 2 },
  ];
  const rows = range(past + steps, timeline.length - past);
  const title = (i) => (i < past ? timeline.label(rows[i]) : `${i - past + 1} ahead`);
  const rule = {
    row: timeline.length - 0.5,
    text: steps > 1 ? `next ${steps} ${data.period}s` : `next ${data.period}`,
  };
  const fence = fenceOf(observed, lower.at(-1), upper.at(-1));
  const beyond = range(past).filter((i) => observed[i] < fence[0] || observed[i] > fence[1]);
  const named = beyond.slice(-3).map((i) => `${amount(observed[i], j)} on ${title(i)}`);
  const scale = { ...scaleOf(j), floor: isLevels ? NaN : 0, fence };
  return [
    chart({ label: `Outlook of ${data.names[j]}`, rows, layers, height, rule, title, ...scale }),
    beyond.length > 0 &&
      remark(
        `Off the chart: ${named.join(", ")}${beyond.length > 3 ? `, and ${beyond.length - 3} earlier` : ""}.`,
      ),
  ];
}

function setUpOutlook() {
  const { series, past, gain, held } = data.forecasts;
  const items = series.map((j) => {
    const [, forecast, lower, upper] = outlookOf(j).map((values) => values[past]);
    return { j, name: data.names[j], forecast, lower, upper, gain: gain[j], held: held[j] };
  });
  const column = (title, name, text, more) => ({
    title,
    style: "number",
    cell: (item) => text(item[name], item.j),
    key: (item) => item[name],
    ...more,
  });
  const table = pagedTable(byId("outlook-table"), {
    columns: [
      column("Series", "name", String, {
        style: "name",
        rising: true,
        cell: ({ j }) => [shortName(j), statusTag(j)],
      }),
      column("Lower", "lower", amount, { rising: true }),
      column("Forecast", "forecast", amount, isReturns ? {} : { style: "number wide" }),
      column("Upper", "upper", amount),
      column("Held", "held", (value) => share(value), {
        style: "number wider",
        rising: true,
        hint: "The share of past values that fell inside their interval",
      }),
      column("Past R²", "gain", (value) => signedShare(value, 1), {
        style: "number wide",
        hint: "The share of the squared error that its past forecasts removed",
      }),
    ].slice(0, data.hasRecord ? undefined : -2),
    size: pageSize(12),
    sortBy: isReturns ? 1 : 0,
    nothing: "No series of that name has an outlook.",
    comesLast: ({ j }) => Boolean(data.status.tags[j]),
    onChoose(item, how) {
      const title = item && html("h3", {}, seriesLink(item.j, item.name));
      fill(byId("fan"), item && [title, statusRemark(item.j), fan(item.j, 220)]);
      followChoice(byId("fan"), how);
    },
  });
  const input = byId("outlook-series");
  filterBySeries(input, () => {
    const named = new Set(matchingSeries(input.value).series);
    byId("outlook-notice").textContent = matchNotice(input.value);
    table.show(items.filter((item) => named.has(item.j)));
  });
  table.show(items);
}

function setUpRecord() {
  const { rows, running } = data.forecasts;
  const layers = [
    { mark: "line", name: "Error removed so far", values: Array.from(running), paint: "var(--up)" },
  ];
  const scale = { tick: shareTick, text: (value) => share(value, 2) };
  fill(
    byId("record-plot"),
    chart({ label: "Squared error removed over time", rows, layers, height: 130, ...scale }),
  );
}
