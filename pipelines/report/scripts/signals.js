// What a signal opens onto: its chart, its claims and the units at risk.

// In milliseconds. Plotly would draw a lone bar as a hairline.
const BAR_WIDTH = 24 * 86_400_000;
// A meeting needs no pages of serial numbers.
const PRINTED_UNITS = 10;

/** Claims by batch or by month of report, with the signal's months set apart. */
function signal({ product, mode }, id) {
  const { kind, first, last, batch_by: batchBy, by_report: byReport } = one("signals", { signal_id: id });
  const points = pointsOf(one("signal_months", { signal_id: id })).map((point) => ({
    ...point,
    x: monthDate(point.month),
    hover: lines(`${monthName(point.month)}: ${counted(point.value, "claim")}`, !byReport && `${number(point.expected)} at the rate of all batches`),
  }));
  if (!points.length) return { absent: NOT_PUBLISHED };
  const within = (point) => kind === "text" || (point.month >= first && point.month <= last);
  const bars = (name, color, wanted) =>
    trace(points.filter((point) => within(point) === wanted), name, { type: "bar", width: BAR_WIDTH, marker: { color } });
  const marks = byReport ? recordMarks({ product, mode }, points) : uprights([]);
  const expected = byReport ? [] : points.map(({ x, expected: value }) => ({ x, value }));
  return {
    traces: [
      bars(kind === "text" ? "Claims with its words" : "The signal's months", RED, true),
      bars("Other months", "#b4bec9", false),
      trace(expected, "At the rate of all batches", { mode: "lines", line: { color: INK, width: 1.5 } }),
      marks.trace,
    ],
    layout: {
      barmode: "overlay",
      shapes: marks.shapes,
      xaxis: monthAxis(byReport ? "Month of report" : BATCH_TITLES[batchBy], points.length),
      yaxis: axis("", { rangemode: "tozero" }),
    },
    csv: records(points, { month: monthKey, claims: "value", ...(byReport ? {} : named("expected")) }),
    caption: [
      byReport && kind !== "text" && "The signal's months are those of failure, so some of its claims were reported after them.",
      !byReport && "Claims so far, repeats included. Newer batches have had less time to claim, which the line allows for.",
    ],
  };
}

function signalClaims({ product, mode }, id) {
  const series = one("signal_claims", { signal_id: id });
  const claims = pointsOf(series);
  const factors = claims.map((claim) => new Map(Object.entries(JSON.parse(claim.factors) ?? {})));
  const factorNames = [...new Set(factors.flatMap((each) => [...each.keys()]))];
  const text = (value) => value ?? "";
  const isCounted = claims.some((claim) => claim.quantity > 1);
  const columns = [
    ["Claim", "", (claim) => claim.claim_id, text],
    ["Unit", "", (claim) => claim.unit_id, text],
    ["Product", "", (claim) => (isLeaf(product) || !isSplit("product") ? null : claim.product), text],
    ["Mode", "", (claim) => (isLeaf(mode) ? null : claim.mode), text],
    ["Booked as", "", (claim) => (claim.booked_mode === claim.mode ? null : claim.booked_mode), text],
    ["Text", "wrap prose", (claim) => claim.text, text],
    ...factorNames.map((name) => [name, "", (claim) => factors[claim.place - 1].get(name) ?? null, text]),
    ["Built", "", (claim) => claim.production_date, text],
    ["Failed", "", (claim) => claim.failure_date, text],
    ["Reported", "", (claim) => claim.report_date, text],
    [scaleTitle("age"), "n", (claim) => claim.age, fixed(about.units.age === "days" ? 0 : 1)],
    [scaleTitle("usage"), "n", (claim) => claim.usage, whole],
    ["Quantity", "n", (claim) => (isCounted ? claim.quantity : null), whole],
    [priced("Cost"), "n", (claim) => claim.cost, fixed(2)],
  ].filter(([, , read]) => claims.some((claim) => read(claim) !== null));
  return {
    table: table(columns.map(([heading, kind, read, write]) => [heading, kind, (claim) => write(read(claim))]), claims),
    csv: claims.map((claim) => columns.map(([heading, , read]) => [heading, read(claim)])),
    caption: [`${counted(claims.length, "claim")}, the last reported first.`],
    lacks: [
      claims.length < series.listed &&
        `These are the latest ${whole(claims.length)} of ${whole(series.listed)}. ${restOf("signal_claims", `signal_id = '${id}'`)}`,
      series.listed >= about.most_signal_claims &&
        `A run keeps a signal's latest ${whole(about.most_signal_claims)} claims, so earlier ones may be missing. ` +
          `For every claim of the newest month, run: warranty query "FROM used_claims" --out claims.csv`,
    ],
  };
}

function signalUnits({ product }, id) {
  const series = one("signal_units", { signal_id: id });
  if (!series) return { absent: 'Serial numbers are kept for the newest month only. For those, run: warranty query "FROM signal_units"' };
  const headings = new Map(Object.entries({ unit_id: "Unit", product: "Product", quantity: "Quantity", production_date: "Built", sale_date: "Sold" }));
  const isRedundant = (name, index) =>
    (name === "product" && isLeaf(product)) || series.rows.every((row) => row[index] === null || (name === "quantity" && row[index] === "1"));
  const columns = series.columns.flatMap((name, index) => (isRedundant(name, index) ? [] : [[headings.get(name) ?? name, "", (row) => row[index] ?? ""]]));
  return {
    table: table(columns, series.rows, { printed: PRINTED_UNITS }),
    csv: series.rows.map((row) => series.columns.map((name, index) => [name, row[index]])),
    lacks: [
      series.rows.length < series.listed &&
        `These are the first ${whole(series.rows.length)} of ${whole(series.listed)} rows. ${restOf("signal_units", `signal_id = '${id}'`)}`,
    ],
  };
}
