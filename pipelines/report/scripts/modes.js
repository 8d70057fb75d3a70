// The Pareto of modes, each mode's part of the reserve, and segments compared.

const MOST_BARS = 12;
const MOST_SEGMENTS = 16;
const DRIVERS = { age: "Age", usage: "Usage", both: "Age and usage", "too few claims": "Too few claims to tell" };

function unlistedSentence(product) {
  const { unlisted } = productNamed(product);
  const modes = unlisted === 1 ? "The least costly mode is" : `The ${whole(unlisted)} least costly modes are`;
  return unlisted ? `${modes} only in the workbook and the database, to keep this file small.` : "";
}

function whyNoModes(product) {
  if (unlistedSentence(product)) return unlistedSentence(product);
  if (!data.reserves.length && !data.reported.length) return NOT_PUBLISHED;
  if (!one("reported", { product })) return "There are no claims yet.";
  return "The claims name no failure modes. Add a mode column to compare them.";
}

function pareto({ product, mode }, measure) {
  const modes = all("reported", { product }).filter((series) => series.mode !== ALL);
  if (!modes.length) return { absent: whyNoModes(product) };
  const bars = modes
    .map((series) => ({ label: series.mode, value: series[`all_${measure}`], chosen: series.mode === mode }))
    .filter((bar) => bar.value !== null)
    .sort((a, b) => b.value - a.value);
  if (!bars.length) return { absent: NO_COSTS };
  const csv = records(bars, { mode: "label", [measure]: "value" });
  const sum = (some) => some.reduce((total, bar) => total + bar.value, 0);
  const { unlisted } = productNamed(product);
  if (unlisted || bars.length > MOST_BARS) {
    const rest = bars.splice(MOST_BARS - 1);
    bars.push({
      label: `${whole(rest.length + unlisted)} other modes`,
      value: one("reported", { product, mode: ALL })[`all_${measure}`] - sum(bars),
      chosen: rest.some((bar) => bar.chosen),
    });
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
    csv,
    caption: [
      measure === "cost" ? `${money(total, whole)} paid so far.` : `${whole(total)} claims so far.`,
      "In brackets: the running share.",
      unlistedSentence(product),
    ],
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
  const verdicts = new Map(all("verdicts", { product }).map((each) => [each.mode, each.verdict]));
  const driver = (row) => DRIVERS[verdicts.get(row.mode)] ?? "–";
  const columns = [
    ["Mode", "", (row) => row.mode],
    ...(rows[0].cost === null ? [] : withLimits(priced("Reserve"), "cost")),
    ...withLimits("Claims to come", "claims"),
    ["Extrapolated", "n", (row) => `${whole(row.extrapolated_share * 100)}%`],
    ...(data.verdicts.length ? [["Driven by", "", driver]] : []),
  ];
  const numbers = ["cost", "claims"].flatMap((name) => [name, `${name}_lower`, `${name}_upper`]);
  return {
    table: table(columns, rows, (row) => row.mode === mode),
    csv: records(rows, named("mode", ...numbers)),
    caption: [unlistedSentence(product)],
  };
}

/** Each segment's hazard over that of the largest, on the scale that drives the mode. */
function segments({ product, mode }) {
  const on = (scale) => one("segments", { product, mode, scale });
  const series = (one("verdicts", { product, mode })?.verdict === "usage" && on("usage")) || on("age");
  if (!series) return { absent: "Fewer than two segments have claims and a curve to compare." };
  const found = pointsOf(series).reverse();
  const half = MOST_SEGMENTS / 2;
  const rows = found.length > MOST_SEGMENTS ? [...found.slice(0, half), ...found.slice(-half)] : found;
  const differs = (row) => row.reliable && (row.lower > 1 || (row.upper ?? Infinity) < 1);
  const dots = (name, color, wanted) => {
    const own = rows.filter(wanted);
    return {
      type: "scatter",
      mode: "markers",
      meta: name,
      x: own.map((row) => row.value),
      y: own.map((row) => rows.indexOf(row)),
      marker: { color, size: 9 },
      error_x: { ...whiskers(own), color, thickness: 2 },
      hoverinfo: "text",
      hovertext: own.map((row) =>
        lines(
          `${row.segment}: ${number(row.value)} times the rate of ${row.reference}`,
          `${INTERVAL}: ${range(row.lower, row.upper, number)}, from ${whole(row.claims)} claims`,
        ),
      ),
    };
  };
  const label = (row) => plain(shortened(row.segment, 28));
  return {
    traces: [dots("Differs", RED, differs), dots("No clear difference", GREY, (row) => !differs(row))],
    height: 80 + 28 * rows.length,
    layout: {
      xaxis: axis(`Failure rate over the reference's, at equal ${series.scale}`, { type: "log" }),
      yaxis: axis("", { range: [rows.length - 0.5, -0.5], tickvals: [...rows.keys()], ticktext: rows.map(label) }),
      shapes: [{ type: "line", x0: 1, x1: 1, yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1 } }],
    },
    csv: records(found, { ...named("segment", "reference"), ratio: "value", ...WITH_LIMITS, claims: "claims" }),
    caption: [
      `The reference is ${[...new Set(found.map((row) => row.reference))].join("; ")}. Bars are ${INTERVAL}s.`,
      rows.length < found.length && `These are the highest and lowest of ${found.length}.`,
      product === ALL && about.products.length > 2 && "A ratio also reflects the segment's mix of products.",
    ],
  };
}
