// The look that all charts share, and the traces that several use.
//
// A chart is a function of the selection and a variant. It returns { absent: why }, or any of
// { traces, layout, height, table, csv, caption, notes, lacks }, and `product` or `mode` if it shows another than the
// one chosen. `notes` are warnings, and `lacks` say what the CSV leaves out.

const BLUE = "#1f5f99";
const INK = "#1c2733";
const SOFT = "#5a6775";
const GREY = "#8a96a3";
const AMBER = "#c77d0a";
const GREEN = "#2b7a5b";
const RED = "#b3302a";
const BAND = "#cfe0f0";
const PLOT_SETTINGS = { displayModeBar: false, typesetMath: false };
const LABELLED_BARS = { textposition: "outside", constraintext: "none", cliponaxis: false, hoverinfo: "skip" };

/** The library takes longer to start than all the rest, and the summary has no chart, so it starts on first use. */
function plotly() {
  if (!window.Plotly) document.head.append(element("script", "", document.getElementById("plotly-source").textContent));
  return window.Plotly;
}

function axis(title, more = {}) {
  return {
    title: { text: plain(title), standoff: 8, font: { size: 12 } },
    gridcolor: "#edf0f3",
    linecolor: "#c3ccd6",
    zeroline: false,
    automargin: true,
    ticklabelstandoff: 4,
    fixedrange: true, // so that a finger on a chart still scrolls the page
    ...more,
  };
}

function scaleAxis(scale) {
  return axis(scaleTitle(scale), { rangemode: "tozero", showgrid: false, showline: true });
}

function shareAxis() {
  return axis("", { rangemode: "tozero", tickformat: "~%" });
}

/** For bars that lie one under the other, at the places 0, 1, 2 and so on. */
function namesAxis(names) {
  const ticktext = names.map((name) => plain(shortened(name)));
  return axis("", { range: [Math.max(names.length, 4) - 0.5, -0.5], tickvals: [...names.keys()], ticktext, showgrid: false });
}

function monthAxis(title = "", months = Infinity) {
  // Plotly would put ticks between the months of a short axis.
  const ticks = months <= 5 ? { dtick: "M1" } : {};
  return axis(title, { type: "date", tickformat: "%b<br>%Y", showgrid: false, showline: true, ...ticks });
}

function fullLayout(layout) {
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: SOFT },
    margin: { l: 8, r: 12, t: 8, b: 8 },
    showlegend: false,
    hoverlabel: { bgcolor: "#fff", bordercolor: "#c3ccd6", font: { color: INK }, align: "left" },
    hovermode: "closest",
    dragmode: false,
    ...layout,
  };
}

/** From light to dark, for classes and strata that have an order. */
function shade(index, count) {
  const step = count > 1 ? index / (count - 1) : 1;
  return `hsl(${Math.round(190 + 35 * step)}, 60%, ${Math.round(68 - 48 * step)}%)`;
}

/** A trace through points that have x, value and perhaps a hover text. A name puts it in the legend. */
function trace(points, name, look) {
  return {
    type: "scatter",
    x: points.map((point) => point.x),
    y: points.map((point) => point.value),
    hovertext: points.map((point) => point.hover ?? ""),
    hoverinfo: points.some((point) => point.hover) ? "text" : "skip",
    meta: name,
    cliponaxis: false,
    ...look,
  };
}

function band(points, name, colour) {
  const closed = points.filter((point) => point.lower !== null && point.upper !== null);
  const outline = [
    ...closed.map(({ x, upper }) => ({ x, value: upper })),
    ...closed.map(({ x, lower }) => ({ x, value: lower })).reverse(),
  ];
  if (closed.length === 1) return trace(outline, name, { mode: "lines", line: { width: 12, color: colour } });
  return trace(outline, name, { mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: colour });
}

/** Solid where `firm`; elsewhere dotted, with open markers. */
function firmAndDoubtful(points, colour, name, doubtfulName, size = 5) {
  const look = (dash, sizes, fill) => ({
    mode: size ? "lines+markers" : "lines",
    line: { color: colour, width: 2, dash },
    marker: { size: sizes, color: fill, opacity: 1, line: { color: colour, width: 1.2 } },
  });
  const firm = points.map((point) => (point.firm ? point : { x: point.x, value: null }));
  const doubtful = points.map((point, index) => {
    const joins = [points[index - 1], points[index + 1]].some((next) => next && !next.firm);
    return point.firm ? { x: point.x, value: joins ? point.value : null } : point;
  });
  const sizes = points.map((point) => (point.firm ? 0 : size + 1));
  const anyFirm = points.some((point) => point.firm);
  return [
    ...(anyFirm ? [trace(firm, name, look("solid", size, colour))] : []),
    ...(points.every((point) => point.firm)
      ? []
      : [trace(doubtful, doubtfulName || (anyFirm ? "" : name), look("dot", sizes, "#fff"))]),
  ];
}

/** Dotted upright lines, each under a triangle. Marks have x and a hover text. */
function uprights(marks, name, color, top) {
  const line = { type: "line", yref: "paper", y0: 0, y1: 1, line: { color, width: 1, dash: "dot" } };
  const look = { mode: "markers", marker: { symbol: "triangle-down", size: 11, color } };
  return {
    trace: trace(marks.map((mark) => ({ ...mark, value: top })), name, look),
    shapes: marks.map(({ x }) => ({ ...line, x0: x, x1: x })),
  };
}

/** Where the pooled curve stops describing every product, or Infinity. */
function pooledLimit(product, scale) {
  return (product === ALL && about.pooled_limits[scale]) || Infinity;
}

/** The layout and caption that set apart the stretch of an axis past the pooled limit. */
function pastPooledLimit(product, scale, last) {
  const limit = pooledLimit(product, scale);
  if (last <= limit) return { shapes: [], caption: "" };
  const shape = { type: "rect", x0: limit, x1: last, yref: "paper", y0: 0, y1: 1, layer: "above" };
  return {
    shapes: [{ ...shape, fillcolor: "rgba(138, 150, 163, 0.11)", line: { width: 0 } }],
    caption: `Past ${amount(limit, scale)} (grey) the curve describes only the products still covered.`,
  };
}

/** A wild upper limit at the unreliable end must not flatten the rest of the chart. */
function rangeOf(points) {
  const firm = points.filter((point) => point.reliable);
  const top = Math.max(
    ...(firm.length ? firm : points).map((point) => point.upper ?? 0),
    ...points.map((point) => point.value),
  );
  const widest = Math.max(top, ...points.map((point) => point.upper ?? 0));
  const low = Math.min(0, ...points.map((point) => point.lower ?? point.value));
  return top > 0 ? { range: [low, Math.min(widest, top * 1.5) * 1.04] } : {};
}

function whiskers(points) {
  return {
    type: "data",
    symmetric: false,
    array: points.map((point) => (point.upper ?? point.value) - point.value),
    arrayminus: points.map((point) => point.value - (point.lower ?? point.value)),
    color: INK,
    thickness: 1,
    width: 0,
  };
}
