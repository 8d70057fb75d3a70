// Each month of production against the stated targets, in claims per 1,000 units.

const VERDICTS = { "on target": GREEN, "too early": GREY, "off target": RED };

function targetLine(series, months) {
  const ends = [Math.min(...months), Math.max(...months)].map((month) => ({ x: monthDate(month), value: series.target }));
  const name = `Target at ${counted(series.age, "month")}`;
  return trace(ends, name, { mode: "lines", line: { color: RED, width: 1.5, dash: "dot" } });
}

function targetTable(view) {
  const rows = data.targets.filter((series) => related(series, view));
  if (!rows.length) return { absent: "No target is stated for this selection." };
  const months = (series, verdict) => series.month.filter((_, index) => series.verdict[index] === verdict);
  const latest = (series) => (months(series, "off target").length ? monthName(Math.max(...months(series, "off target"))) : "");
  const columns = [
    ["Of", "wrap", (series) => link(placeName(series), { product: series.product, mode: series.mode })],
    ["Months in service", "n", (series) => whole(series.age)],
    ["Target per 1,000", "n", (series) => number(series.target)],
    ...Object.keys(VERDICTS).map((verdict) => [capital(verdict), "n", (series) => whole(months(series, verdict).length)]),
    ["Last off target", "", latest],
  ];
  return {
    table: table(columns, rows.sort((a, b) => months(b, "off target").length - months(a, "off target").length)),
    csv: rows.flatMap(targetRecords),
    caption: ["The counts are months of production. Follow a name for its chart."],
  };
}

function targetRecords(series) {
  const labels = { product: () => labelOf(series.product), mode: () => labelOf(series.mode), "months in service": () => series.age };
  const figures = { "target per 1,000": () => series.target, "claims per 1,000": "value", ...WITH_LIMITS };
  return records(pointsOf(series), { ...labels, batch: monthKey, ...figures, verdict: "verdict" });
}

function targets({ product, mode }) {
  const found = all("targets", { product, mode });
  if (!found.length) return { absent: "Choose the product and mode of a target to see its chart." };
  const points = found.flatMap((series) =>
    pointsOf(series).map((point) => ({
      ...point,
      x: monthDate(point.month),
      hover: lines(
        `${monthName(point.month)} batch: ${point.verdict}`,
        `${number(point.value)} claims per 1,000 by ${counted(series.age, "month")} (${limitsOf(point)})`,
      ),
    })),
  );
  const dots = ([verdict, color]) => {
    const own = points.filter((point) => point.verdict === verdict);
    return trace(own, capital(verdict), { mode: "markers", marker: { color, size: 7 }, error_y: { ...whiskers(own), color }, cliponaxis: true });
  };
  const months = points.map((point) => point.month);
  const top = 2 * Math.max(...points.map((point) => point.value), ...found.map((series) => series.target));
  return {
    traces: [...found.map((series) => targetLine(series, months)), ...Object.entries(VERDICTS).map(dots)],
    layout: {
      xaxis: monthAxis(BATCH_TITLES[found[0].batch_by], Math.max(...months) - Math.min(...months)),
      yaxis: axis("", points.some((point) => point.upper > top) ? { range: [0, top] } : { rangemode: "tozero" }),
    },
    csv: found.flatMap(targetRecords),
    caption: [`The claims so far, with those that the model still expects by the target's age. Whiskers are ${INTERVAL}s.`],
  };
}
