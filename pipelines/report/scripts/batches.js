// Claims by month of production: a line for each age, and the heat map. Claims by month of sale: the Nevada table.

const BATCH_TITLES = { production: "Month of production", sale: "Month of sale", mixed: "Month of production or sale" };
const DARKEST = 4;
const HEAT = [[0, "#e9eef3"], [0.3, "#f3ead6"], [0.55, "#f3c877"], [0.8, "#dd6b3a"], [1, "#8f1d1a"]];

function whyNoBatches({ product, mode }) {
  if (!one("batches", { product })) return data.reserves.length ? "No batch has been in service yet." : NOT_PUBLISHED;
  return one("reported", { product, mode }) ? "" : "There are no claims yet.";
}

function production({ product, mode }, measure) {
  const absent = whyNoBatches({ product, mode });
  if (absent) return { absent };
  const covered = (series) => series.age * about.ages_per_month <= pooledLimit(product, "age") + 1;
  const ages = all("production", { product, mode }).filter(covered).sort((a, b) => a.age - b.age);
  if (!ages.length) return { absent: "No batch has been followed from its sale through a whole month in service." };
  const what = measure === "cost" ? `${about.currency ?? "paid"} a unit` : "claims per 1,000";
  const name = ({ age }) => `${age} ${age === 1 ? "month" : "months"}`;
  const curves = ages.map((series) =>
    measured(pointsOf(series), measure).map((point) => ({
      ...point,
      age: series.age,
      x: monthDate(point.month),
      hover: lines(`${monthName(point.month)} batch`, `${number(point.value)} ${what} by ${name(series)} in service`),
    })),
  );
  const months = curves.flat().map((point) => point.month);
  if (!months.length) return { absent: one("reported", { product, mode }).all_cost === null ? NO_COSTS : NOT_PUBLISHED };
  const line = (points, index) => {
    const color = shade(index, ages.length);
    return trace(points, name(ages[index]), { mode: "lines+markers", line: { color, width: 2 }, marker: { size: 4 } });
  };
  const fixes = data.fixes.filter((fix) => related(fix, { product, mode }));
  const targeted = measure === "claims" ? all("targets", { product, mode }) : [];
  const marks = uprights(
    fixes.map((fix) => ({ x: fix.built_from, hover: lines(fix.name, `Built from ${fix.built_from}`) })),
    fixes.length === 1 ? `Fix: ${shortened(fixes[0].name, 30)}` : "Fixes",
    GREEN,
    1.08 * Math.max(...curves.flat().map((point) => point.value)),
  );
  return {
    traces: [...curves.map(line), ...targeted.map((series) => targetLine(series, months)), marks.trace],
    layout: {
      shapes: marks.shapes,
      xaxis: monthAxis(BATCH_TITLES[ages[0].batch_by], Math.max(...months) - Math.min(...months)),
      yaxis: axis("", { rangemode: "tozero" }),
    },
    csv: records(curves.flat(), { batch: monthKey, "months in service": "age", [what]: "value" }),
    caption: ["A batch has a point once half of its units have been followed that long."],
  };
}

/** Roughly in standard deviations of a Poisson count, so that one claim in a thin cell stays pale. */
function excess({ observed, expected }) {
  return Math.min(Math.max(2 * (Math.sqrt(observed) - Math.sqrt(expected)), 0), DARKEST);
}

/** A triangle over the column of each batch with an alert. */
function alertMarks({ product, mode }, cells) {
  const alerts = data.alerts.filter(
    (alert) => [ALL, alert.product].includes(product) && [ALL, alert.mode].includes(mode),
  );
  const marks = [...new Set(alerts.map((alert) => alert.month))].map((month) => {
    const names = alerts
      .filter((alert) => alert.month === month)
      .map((alert) => [alert.product, alert.mode].filter((label) => label !== ALL).join(", "));
    const oldest = Math.max(0, ...cells.filter((cell) => cell.month === month).map((cell) => cell.age));
    return { x: monthDate(month), value: oldest + 2.2, hover: lines(`Alert for ${monthName(month)}`, ...names) };
  });
  return trace(marks, "Alert", { mode: "markers", marker: { symbol: "triangle-down", size: 12, color: RED } });
}

function heatMap({ product, mode }) {
  const series = one("batches", { product });
  const absent = whyNoBatches({ product, mode });
  if (absent) return { absent };
  const held = one("batch_claims", { product, mode });
  const claims = pointsOf(held).sort((a, b) => a.month - b.month || a.age - b.age);
  const cells = pointsOf(series);
  const first = cells[0].month;
  const months = Array.from({ length: cells.at(-1).month - first + 1 }, (_, index) => first + index);
  const ages = 1 + cells.reduce((oldest, cell) => Math.max(oldest, cell.age), 0);
  const grid = () => Array.from({ length: ages }, () => months.map(() => null));
  const [z, hovertext] = [grid(), grid()];
  for (const cell of [...cells, ...claims]) {
    z[cell.age][cell.month - first] = cell.observed ? excess(cell) : 0;
    hovertext[cell.age][cell.month - first] = lines(
      `${monthName(cell.month)} batch, month ${cell.age + 1} in service`,
      "observed" in cell ? `Claims: ${whole(cell.observed)}, against ${fixed(2)(cell.expected)} expected` : "No claims",
    );
  }
  const marks = alertMarks({ product, mode }, cells);
  const gap = months.length > 60 ? 0 : 1;
  return {
    traces: [
      {
        type: "heatmap",
        x: months.map(monthDate),
        y: z.map((_, age) => age + 1),
        z,
        hovertext,
        hoverinfo: "text",
        hoverongaps: false,
        zmin: 0,
        zmax: DARKEST,
        colorscale: HEAT,
        showscale: false,
        meta: "From usual to far more claims than expected",
        xgap: gap,
        ygap: gap,
      },
      marks,
    ],
    layout: {
      xaxis: monthAxis(BATCH_TITLES[series.batch_by], months.length),
      yaxis: axis("Month in service", { showgrid: false, range: [0.5, ages + 1.7], ...(ages < 8 && { dtick: 1 }) }),
    },
    csv: records(claims, { batch: monthKey, "month in service": (cell) => cell.age + 1, ...named("observed", "expected") }),
    lacks: [claims.length < held?.cells && `The CSV has every claim, but no row for a cell without one. ${restOf("batch_claims")}`],
    caption: [
      "Each cell compares a batch's claims in one month of age with the rate of all batches at that age.",
      "A bad batch is a dark column; single dark cells are mostly chance.",
      marks.x.length > 0 && mode === ALL && "An alert shows best with its own product and mode chosen.",
    ],
  };
}

function nevada({ product }) {
  const rows = all("nevada", { product }).sort((a, b) => a.month - b.month);
  if (!rows.length) return { absent: "No unit was sold in the last five years." };
  const months = Array.from({ length: about.month - rows[0].month + 1 }, (_, index) => rows[0].month + index);
  const claims = (row, month) => row.returns[month - row.month] ?? null;
  const changed = recordChanges({ product, mode: ALL }).map((change) => change.month);
  const short = (month) => `${changed.includes(month) ? "▼ " : ""}${MONTHS[month % 12]} ${String(Math.floor(month / 12)).slice(2)}`;
  const columns = [
    ["Sold", "", (row) => monthName(row.month)],
    ["Units", "n", (row) => whole(row.units)],
    ...months.map((month) => [short(month), "n", (row) => (month < row.month ? "" : whole(claims(row, month)))]),
  ];
  const byMonth = months.map((month) => [monthKey({ month }), (row) => claims(row, month)]);
  return {
    table: table(columns, rows, { matrix: true }),
    csv: records(rows, { sold: monthKey, units: "units", ...Object.fromEntries(byMonth) }),
    caption: ["As reported so far: the last months still lack late reports."],
    lacks: [rows[0].months > rows.length && `Sales of over five years ago are left out. ${restOf("monthly_returns")}`],
  };
}
