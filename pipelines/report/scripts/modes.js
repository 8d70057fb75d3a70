// The Pareto of modes, and each mode's part of the reserve.

const MOST_BARS = 12;
const LONGEST_TICK = 22;
const DRIVERS = { age: "Age", usage: "Usage", both: "Age and usage", "too few claims": "Too few claims to tell" };

function whyNoModes(product) {
  if (!data.reserves.length && !data.reported.length) return NOT_PUBLISHED;
  if (!one("reported", { product })) return "There are no claims yet.";
  return "The claims name no failure modes. Add a mode column to compare them.";
}

function shortened(label) {
  const signs = [...label];
  return signs.length > LONGEST_TICK ? `${signs.slice(0, LONGEST_TICK - 1).join("")}…` : label;
}

function pareto({ product, mode }, measure) {
  const modes = all("reported", { product }).filter((series) => series.mode !== ALL);
  if (!modes.length) return { absent: whyNoModes(product) };
  const bars = modes
    .map((series) => ({ label: series.mode, value: series[`all_${measure}`], chosen: series.mode === mode }))
    .filter((bar) => bar.value !== null)
    .sort((a, b) => b.value - a.value);
  if (!bars.length) return { absent: NO_COSTS };
  const sum = (some) => some.reduce((total, bar) => total + bar.value, 0);
  if (bars.length > MOST_BARS) {
    const rest = bars.splice(MOST_BARS - 1);
    bars.push({ label: `${rest.length} other modes`, value: sum(rest), chosen: rest.some((bar) => bar.chosen) });
  }
  const total = sum(bars);
  const share = (value) => (total > 0 ? `${whole((100 * value) / total)}%` : "");
  const runningShare = (index) => share(sum(bars.slice(0, index + 1)));
  const places = bars.map((_, index) => index);
  const values = bars.map((bar) => bar.value);
  return {
    traces: [
      {
        type: "bar",
        orientation: "h",
        x: values,
        y: places,
        text: places.map((index) => plain(total > 0 ? `${share(values[index])} (${runningShare(index)})` : "")),
        textposition: "outside",
        constraintext: "none",
        cliponaxis: false,
        hovertext: bars.map((bar) => lines(bar.label, `${whole(bar.value)}, or ${share(bar.value)} of all`)),
        hoverinfo: "text",
        marker: { color: bars.map((bar) => (mode === ALL || bar.chosen ? BLUE : "#b4bec9")) },
      },
    ],
    layout: {
      bargap: 0.35,
      margin: { l: 8, r: 64, t: 8, b: 8 },
      xaxis: axis("", { rangemode: "tozero" }),
      yaxis: axis("", {
        range: [Math.max(bars.length, 4) - 0.5, -0.5],
        tickvals: places,
        ticktext: bars.map((bar) => plain(shortened(bar.label))),
        showgrid: false,
      }),
    },
    caption: [`${whole(total)} ${measure === "cost" ? "paid" : "claims"} so far.`, "In brackets: the running share."],
  };
}

function modeTable({ product, mode }) {
  const rows = all("reserves", { product }).filter((row) => row.mode !== ALL);
  if (!rows.length) {
    return { absent: one("reserves", { product }) ? whyNoModes(product) : whyNoForecast({ product, mode }) };
  }
  rows.sort((a, b) => b.cost - a.cost || b.claims - a.claims);
  const withLimits = (heading, name) => [
    [heading, "n", (row) => whole(row[name])],
    [INTERVAL, "soft", (row) => range(row[`${name}_lower`], row[`${name}_upper`], whole)],
  ];
  const driver = (row) => DRIVERS[one("verdicts", { product, mode: row.mode })?.verdict] ?? "–";
  const columns = [
    ["Mode", "", (row) => row.mode],
    ...(rows[0].cost === null ? [] : withLimits("Reserve", "cost")),
    ...withLimits("Claims to come", "claims"),
    ["Extrapolated", "n", (row) => `${whole(row.extrapolated_share * 100)}%`],
    ...(data.verdicts.length ? [["Driven by", "", driver]] : []),
  ];
  return { table: table(columns, rows, (row) => row.mode === mode) };
}
