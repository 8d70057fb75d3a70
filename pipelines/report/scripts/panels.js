// Filling a panel for the selection, and drawing its chart only when it comes into view.

// `follows` lists the selectors that a panel follows. One that has a `source` exists only for the single products and
// modes that the file has room for, and that table has the rest. `records` marks those that show claims over time.
const CHARTS = {
  breakdown: { make: breakdown, follows: SIDES },
  signal: { make: signal, follows: SIDES },
  signalClaims: { make: signalClaims, follows: SIDES },
  signalUnits: { make: signalUnits, follows: SIDES },
  production: { make: production, follows: SIDES, source: "batch_claims", records: true },
  heatMap: { make: heatMap, follows: SIDES, source: "batch_claims", records: true },
  targetTable: { make: targetTable, follows: SIDES },
  targets: { make: targets, follows: SIDES },
  comparisons: { make: comparisons, follows: ["mode"] },
  funnel: { make: funnel, follows: ["mode"] },
  pareto: { make: pareto, follows: SIDES },
  segments: { make: segments, follows: SIDES, source: "segment_effects" },
  nevada: { make: nevada, follows: ["product"], source: "monthly_returns", records: true },
  liability: { make: liability, follows: ["product"] },
  liabilityMovements: { make: liabilityMovements, follows: ["product"] },
  liabilitySteps: { make: liabilitySteps, follows: ["product"] },
  hindsight: { make: hindsight, follows: ["product"] },
  movements: { make: movements, follows: SIDES },
  reserveSteps: { make: reserveSteps, follows: SIDES },
  movers: { make: movers, follows: SIDES },
  effects: { make: effects, follows: SIDES },
  methods: { make: methods, follows: ["product"], source: "reserve_methods" },
  toCome: { make: toCome, follows: SIDES },
  forecast: { make: forecast, follows: SIDES, source: "forecasts", records: true },
  accruals: { make: accruals, follows: SIDES, source: "accruals" },
  backtests: { make: backtests, follows: SIDES, source: "backtests" },
  track: { make: track, follows: SIDES, source: "forecast_accuracy", records: true },
  prices: { make: prices, follows: SIDES, source: "term_prices" },
  curve: { make: curve, follows: [...SIDES, "segment"], source: "curves", records: true },
  rate: { make: rate, follows: [...SIDES, "segment"], source: "claim_rates", records: true },
  classes: { make: classes, follows: SIDES, source: "usage_class_curves" },
  paper: { make: paper, follows: SIDES, source: "fits" },
  beyond: { make: beyond, follows: SIDES, source: "fitted_curves" },
  censoring: { make: censoring, follows: ["product", "segment"], source: "censoring" },
  surveySize: { make: surveySize, follows: ["product"], source: "survey_sizes" },
};

const inView = new Set();
const undrawn = new Map();

function whyNotHeld(labels, source) {
  const side = SIDES.find((each) => isGroup(labels[each]));
  if (side) return `Not made for a whole ${levelOf(labels[side])}. Choose one ${side}.`;
  const held = productNamed(labels.product);
  return held.modes.includes(labels.mode) && !held.uncharted.includes(labels.mode)
    ? ""
    : `To keep this file small, only the costliest products and modes have this chart. ${restOf(source)}`;
}

/** What a panel shows for a selection, with every list of sentences present and free of blanks. */
function resultOf(panel, selection) {
  const { make, follows, source, records: overTime } = CHARTS[panel.dataset.chart];
  const labels = Object.fromEntries(Object.keys(POOLED).map((key) => [key, follows.includes(key) ? selection[key] : ALL]));
  const absent = source && whyNotHeld(labels, source);
  const result = { ...labels, ...(absent ? { absent } : make({ ...labels }, panel.dataset.variant)) };
  for (const name of ["notes", "caption", "lacks"]) result[name] = (result[name] ?? []).filter(Boolean);
  if (overTime && !result.absent) result.notes.push(...recordNotes(labels));
  return result;
}

function erase(panel) {
  undrawn.delete(panel);
  const plot = panel.querySelector(".plot");
  if (plot.data) plotly().purge(plot);
  for (const part of panel.querySelectorAll(".subject, .notes, .legend, .caption")) part.replaceChildren();
  panel.classList.remove("alone");
  panel.dataset.state = "waiting";
}

/** The words of a panel are cheap, and are written at once so that the page keeps its layout. */
function write(panel, selection) {
  const { chart, variant } = panel.dataset;
  const result = resultOf(panel, selection);
  const part = (name) => panel.querySelector(`.${name}`);
  const keys = Object.keys(POOLED).filter((key) => key !== "segment" || result.segment !== ALL);
  const subject = keys.map((key) => nameOf(key, result[key])).join(" · ");
  const ignored = Object.keys(POOLED).filter((key) => selection[key] !== ALL && !CHARTS[chart].follows.includes(key));
  const unfollowed = ignored.filter((key) => key !== "product" || isSplit(key));
  part("subject").replaceChildren(subject, " ", unfollowed.length ? element("span", "tag", `Not split by ${unfollowed.join(" or ")}`) : "");
  part("notes").replaceChildren(...result.notes.map((note) => element("p", "note", note)));
  part("legend").replaceChildren(...legend(result.traces));
  part("plot").hidden = !result.traces;
  part("plot").style.height = result.height ? `${result.height}px` : "";
  part("caption").textContent = [...result.caption, ...result.lacks].join(" ");
  for (const saver of panel.querySelectorAll("[data-save]")) {
    const kind = saver.dataset.save;
    saver.hidden = !(kind === "png" ? result.traces : result.csv?.length);
    saver.onclick = () => save(kind, result, panel.querySelector("h3").textContent, subject);
  }
  panel.dataset.state = result.absent ? "absent" : result.traces ? "waiting" : "drawn";
  if (result.table) showTable(part("text"), result.table, [chart, variant].filter(Boolean).join("."));
  else part("text").replaceChildren(result.absent ?? "");
  if (result.traces) undrawn.set(panel, result);
}

function draw(panel) {
  const result = undrawn.get(panel);
  if (!result || !panel.offsetWidth) return;
  undrawn.delete(panel);
  // A copy, since Plotly writes into what it is given, and saving draws the result again.
  const drawn = structuredClone({ data: result.traces, layout: fullLayout(result.layout), config: PLOT_SETTINGS });
  plotly().newPlot(panel.querySelector(".plot"), drawn);
  panel.dataset.state = "drawn";
}

/** A panel whose neighbour is absent takes the whole row. */
function fillRows(root) {
  for (const group of root.querySelectorAll(".panels")) {
    let waiting = null;
    // On the screen the absent panels are moved to the end, and on paper they stay in place.
    const placed = `:scope > .card:not([hidden]${isPrinting() ? "" : ', [data-state="absent"]'})`;
    for (const card of [...group.querySelectorAll(placed), null]) {
      const isHalf = card && !card.matches('.wide, [data-state="absent"]');
      card?.classList.remove("alone");
      if (!isHalf) waiting?.classList.add("alone");
      waiting = isHalf && !waiting ? card : null;
    }
  }
}

const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
    inView.forEach(draw);
  },
  { rootMargin: "200px" },
);
document.querySelectorAll("[data-chart]").forEach((panel) => watcher.observe(panel));
