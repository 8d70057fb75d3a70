// The heat map of production month by age.

const BATCH_TITLES = { production: "Month of production", sale: "Month of sale", mixed: "Month of production or sale" };
const DARKEST = 4;
const HEAT = [[0, "#e9eef3"], [0.3, "#f3ead6"], [0.55, "#f3c877"], [0.8, "#dd6b3a"], [1, "#8f1d1a"]];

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
  if (!series) return { absent: data.reserves.length ? "No batch has been in service yet." : NOT_PUBLISHED };
  if (!one("reported", { product, mode })) return { absent: "There are no claims yet." };
  const claims = pointsOf(one("batch_claims", { product, mode }));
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
      cell.observed
        ? `Claims: ${whole(cell.observed)}, against ${cell.expected.toFixed(2)} expected`
        : "No more claims than expected",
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
    caption: [
      marks.x.length > 0 && mode === ALL && "An alert shows best with its own product and mode chosen.",
      "Expected counts allow for each batch's size and time in service.",
    ],
  };
}
