// The heat map of production month by age.

const BATCH_TITLES = { production: "Month of production", sale: "Month of sale", mixed: "Month of production or sale" };
const DARKEST = 4;
const HEAT = [[0, "#e9eef3"], [0.3, "#f3ead6"], [0.55, "#f3c877"], [0.8, "#dd6b3a"], [1, "#8f1d1a"]];

/** Roughly in standard deviations of a Poisson count, so that one claim in a thin cell stays pale. */
function excess({ observed, expected }) {
  return Math.min(Math.max(2 * (Math.sqrt(observed) - Math.sqrt(expected)), 0), DARKEST);
}

function alertMarks({ product, mode }, top) {
  const alerts = data.alerts.filter(
    (alert) => [ALL, alert.product].includes(product) && [ALL, alert.mode].includes(mode),
  );
  const marks = [...new Set(alerts.map((alert) => alert.month))].map((month) => {
    const names = all("alerts", { month })
      .filter((alert) => alerts.includes(alert))
      .map((alert) => [alert.product, alert.mode].filter((label) => label !== ALL).join(", "));
    return { x: monthDate(month), value: top, hover: lines(`Alert for ${monthName(month)}`, ...names) };
  });
  return trace(marks, "Alert", { mode: "markers", marker: { symbol: "triangle-down", size: 12, color: RED } });
}

function heatMap({ product, mode }) {
  const series = one("batches", { product });
  if (!series) return { absent: data.reserves.length ? "No batch has been in service yet." : NOT_PUBLISHED };
  const claims = pointsOf(one("batch_claims", { product, mode }));
  if (!claims.length) return { absent: "There are no claims yet." };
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
      cell.observed ? `Claims: ${whole(cell.observed)}, against ${number(cell.expected)} expected` : "No claims",
    );
  }
  const gap = months.length > 60 ? 0 : 1;
  const colorbar = {
    orientation: "h",
    thickness: 8,
    lenmode: "pixels",
    len: 220,
    x: 1,
    xanchor: "right",
    y: 1,
    yanchor: "bottom",
    outlinewidth: 0,
    tickvals: [0.7, DARKEST - 0.7],
    ticktext: ["usual or less", "far more"],
  };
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
        colorbar,
        xgap: gap,
        ygap: gap,
      },
      alertMarks({ product, mode }, ages + 1),
    ],
    layout: {
      xaxis: monthAxis(BATCH_TITLES[series.batch_by], months.length),
      yaxis: axis("Month in service", { showgrid: false, range: [0.5, ages + 1.5], ...(ages < 8 && { dtick: 1 }) }),
      showlegend: false,
    },
    caption: ["A triangle marks a batch with an alert. Expected counts allow for units sold and for late reports."],
  };
}
