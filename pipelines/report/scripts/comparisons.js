// The values of each factor compared: a table of them all, and a funnel plot for each factor.

// Standard deviations of the funnel's two pairs of lines.
const FUNNEL_LINES = [[1.96, "95% by chance", "dot"], [3.09, "99.8% by chance", "solid"]];
const MOST_FUNNEL_LABELS = 4;
const PRINTED_VALUES = 20;
const COMPARED = {
  ...named("factor", "value", "mode", "units", "observed", "expected", "ratio", "ratio_lower", "ratio_upper"),
  ...named("cost_ratio", "cost_ratio_lower", "cost_ratio_upper", "excess_cost", "stands_out"),
};

function comparedValues(series) {
  return pointsOf(series).map((point) => Object.assign(point, { factor: series.factor, mode: series.mode }));
}

function whyNotCompared(mode) {
  if (isGroup(mode)) return `Not made for a whole ${levelOf(mode)}. Choose one mode.`;
  return `This mode has too few claims to compare, or is left out to keep this file small. ${restOf("comparisons")}`;
}

function omittedValues(found) {
  return found.some((series) => series.compared > series.place.length) && `Values with few claims are left out. ${restOf("comparisons")}`;
}

/** Every value for the chosen mode, and those that stand out in a mode below it. */
function comparisons({ mode }) {
  const found = data.comparisons.filter((series) => lineage("mode", series.mode).includes(mode));
  const rows = found.flatMap(comparedValues).filter((row) => row.mode === mode || row.stands_out);
  if (!rows.length) return { absent: isGroup(mode) ? "No value stands out in any of these modes." : whyNotCompared(mode) };
  rows.sort((a, b) => b.stands_out - a.stands_out || b.excess_cost - a.excess_cost);
  const value = (row) => element("span", "", `${row.factor} ${row.value} `, row.stands_out ? element("span", "tag error", "Stands out") : "");
  const costs = [
    ["Cost a claim, ratio", "n", (row) => fixed(2)(row.cost_ratio)],
    limitsColumn("cost_ratio", fixed(2)),
    [priced("Excess cost"), "n", (row) => whole(row.excess_cost)],
  ];
  const columns = [
    ["Value", "wrap", value],
    ["Mode", "", (row) => (row.mode === mode ? nameOf("mode", mode) : link(row.mode, { mode: row.mode }))],
    ["Claims", "n", (row) => whole(row.observed)],
    ["Expected", "n", (row) => fixed(1)(row.expected)],
    ["Claims, ratio", "n", (row) => fixed(2)(row.ratio)],
    limitsColumn("ratio", fixed(2)),
    ...(rows.some((row) => row.cost_ratio !== null) ? costs : []),
  ];
  return {
    table: table(columns, rows, { printed: Math.max(PRINTED_VALUES, rows.filter((row) => row.stands_out).length) }),
    csv: records(rows, COMPARED),
    caption: [
      "Each ratio sets all the claims of a value against those of the factor's other values, and is drawn towards 1 where",
      "claims are few. A signal makes another comparison, so its figures can differ.",
      !isLeaf(mode) && "A single mode is listed only where it stands out.",
    ],
    lacks: [omittedValues(found)],
  };
}

/** The limits of a Poisson count over its mean, from the near-normal square root of the count. */
function funnelLines(points) {
  const [low, high] = [Math.min, Math.max].map((end) => end(...points.map((point) => point.x)));
  const grid = Array.from({ length: 41 }, (_, index) => (low / 1.2) * ((1.44 * high) / low) ** (index / 40));
  return FUNNEL_LINES.flatMap(([deviations, name, dash]) =>
    [1, -1].map((sign) => {
      const limits = grid.map((x) => ({ x, value: Math.max(0, 1 + (sign * deviations) / (2 * Math.sqrt(x))) ** 2 }));
      return trace(limits, sign > 0 ? name : "", { mode: "lines", line: { color: GREY, width: 1, dash }, cliponaxis: true });
    }),
  );
}

/** A factor of the units is drawn by its claims. One of the claims has no units to count on, and is drawn by cost. */
function funnel({ mode }, factor) {
  const series = one("comparisons", { factor, mode });
  if (!series) return { absent: whyNotCompared(mode) };
  const byCost = series.source === "claims";
  const values = comparedValues(series);
  const points = values
    .filter((row) => (byCost ? row.cost_ratio !== null && row.observed > 0 : row.expected > 0))
    .map((row) => ({
      name: shortened(row.value, 14) + (!byCost && row.ratio_lower <= 1 ? " (by cost)" : ""),
      stands_out: row.stands_out,
      x: byCost ? row.observed : row.expected,
      value: byCost ? row.cost_ratio : row.observed / row.expected,
      lower: row.cost_ratio_lower,
      upper: row.cost_ratio_upper,
      hover: lines(
        `${factor} ${row.value}`,
        counted(row.observed, "claim") + (row.expected === null ? "" : `, against ${fixed(1)(row.expected)} expected`),
        row.cost_ratio !== null && `Cost a claim, ratio: ${fixed(2)(row.cost_ratio)}`,
      ),
    }));
  if (!points.length) return { absent: byCost ? NO_COSTS : "No two values have units that can be compared." };
  const dots = (name, color, own) =>
    trace(own, name, { mode: "markers", marker: { color, size: 7, opacity: 0.8 }, ...(byCost && { error_y: { ...whiskers(own), color } }) });
  const standing = points.filter((point) => point.stands_out);
  const labelled = standing.slice(0, MOST_FUNNEL_LABELS);
  const heights = points.flatMap((point) => (byCost ? [point.lower, point.upper] : [point.value]));
  const [low, high] = [Math.min(0.8, ...heights), Math.max(1.2, ...heights)];
  const span = Math.max(...points.map((point) => point.x)) / Math.min(...points.map((point) => point.x));
  return {
    traces: [
      ...(byCost ? [] : funnelLines(points)),
      dots("Does not stand out", BLUE, points.filter((point) => !point.stands_out)),
      dots("Stands out", RED, standing),
      trace(labelled.map(({ x, value }) => ({ x, value })), "", {
        mode: "markers+text",
        marker: { size: 9, opacity: 0 },
        text: labelled.map((point) => plain(point.name)),
        textposition: "top center",
        textfont: { color: RED },
      }),
    ],
    layout: {
      margin: { l: 8, r: 36, t: 12, b: 8 },
      xaxis: axis(byCost ? "Claims" : "Claims expected", { type: "log", showline: true, minorloglabels: "complete", ...(span > 5 && { dtick: span > 100 ? 1 : "D2" }) }),
      yaxis: axis(byCost ? "Cost a claim, ratio" : "Claims over expected", { range: [Math.max(0, low - (high - low) / 20), high + (high - low) / 10] }),
      shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, layer: "below", line: { color: INK, width: 1 } }],
    },
    csv: records(values, COMPARED),
    caption: [
      byCost ? `Whiskers are ${INTERVAL}s.` : "Each point is one value, as counted.",
      "A red one has too many claims, or too costly ones, for chance and for the usual spread between values.",
    ],
    lacks: [omittedValues([series])],
  };
}
