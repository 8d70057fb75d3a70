// The selectors, and drawing each chart only when it comes into view.

// Each chart, with the selectors that it follows besides the product.
const CHARTS = {
  signal: [signal, "mode"],
  signalClaims: [signalClaims, "mode"],
  production: [production, "mode"],
  heatMap: [heatMap, "mode"],
  pareto: [pareto],
  segments: [segments, "mode"],
  nevada: [nevada],
  forecast: [forecast, "mode"],
  modeTable: [modeTable],
  accruals: [accruals, "mode"],
  backtests: [backtests, "mode"],
  track: [track, "mode"],
  curve: [curve, "mode", "segment"],
  rate: [rate, "mode", "segment"],
  prices: [prices, "mode"],
  classes: [classes, "mode"],
  paper: [paper, "mode"],
  beyond: [beyond, "mode"],
  censoring: [censoring, "segment"],
  surveySize: [surveySize],
};
const UNCHARTED = "To keep this file small, only the costliest products and modes, and those that stand out, have charts.";
const POOLED = { product: "All products", mode: "All modes", segment: "All segments" };

// A signal's own panels do not follow the selectors.
const panels = [...document.querySelectorAll("[data-chart]:not(.signal *)")];
const inView = new Set();
const undrawn = new Map();
// With one product, the pooled one would only repeat it.
const productNames = about.products.map((product) => product.name).slice(about.products.length === 2 ? 1 : 0);
const view = { product: productNames[0], mode: ALL, segment: ALL };

function subjectOf(labels, follows) {
  const shown = Object.keys(POOLED).filter((key) => key !== "segment" || labels.segment !== ALL);
  return shown
    .map((key) => (labels[key] !== ALL && ["product", ...follows].includes(key) ? labels[key] : POOLED[key]))
    .join(" · ");
}

/** The words of a panel are cheap, and are written at once so that the page keeps its layout. */
function write(panel, labels) {
  const [chart, ...follows] = CHARTS[panel.dataset.chart];
  const charted = follows.includes("mode") ? labels.mode : ALL;
  const uncharted = ![pareto, modeTable].includes(chart) && productNamed(labels.product).uncharted.includes(charted);
  const result = uncharted ? { absent: UNCHARTED } : chart({ ...labels }, panel.dataset.variant);
  const part = (name) => panel.querySelector(`.${name}`);
  const subject = subjectOf({ ...labels, product: result.product ?? labels.product }, follows);
  part("subject").textContent = subject;
  part("notes").replaceChildren(...(result.notes ?? []).map((note) => element("p", "note", note)));
  part("legend").replaceChildren(...legend(result.traces));
  part("plot").hidden = !result.traces;
  part("plot").style.height = result.height ? `${result.height}px` : "";
  part("text").replaceChildren(result.absent ?? result.table ?? "");
  part("caption").textContent = (result.caption ?? []).filter(Boolean).join(" ");
  for (const button of panel.querySelectorAll("[data-save]")) {
    const kind = button.dataset.save;
    button.hidden = !(kind === "png" ? result.traces : result.csv?.length);
    button.onclick = () => save(kind, result, panel.querySelector("h3").textContent, subject);
  }
  panel.dataset.state = result.absent ? "absent" : result.traces ? "waiting" : "drawn";
  if (result.traces) undrawn.set(panel, result);
}

function draw(panel) {
  const result = undrawn.get(panel);
  if (!result) return;
  undrawn.delete(panel);
  // A copy, since Plotly writes into what it is given, and saving draws the result again.
  const figure = structuredClone({ data: result.traces, layout: fullLayout(result.layout), config: PLOT_SETTINGS });
  Plotly.newPlot(panel.querySelector(".plot"), figure);
  panel.dataset.state = "drawn";
}

/** A chart whose neighbour is absent takes the whole row. */
function fillRows() {
  for (const group of document.querySelectorAll(".panels")) {
    const halves = group.querySelectorAll('figure:not(.wide, [data-state="absent"])');
    halves.forEach((panel, index) => panel.classList.toggle("alone", index % 2 === 0 && index === halves.length - 1));
  }
}

function offer(key, labels) {
  if (!labels.includes(view[key])) view[key] = labels[0];
  const select = document.getElementById(key);
  select.replaceChildren(...labels.map((label) => new Option(label === ALL ? POOLED[key] : label, label)));
  select.value = view[key];
}

function choose(changes) {
  Object.assign(view, changes);
  offer("product", productNames);
  offer("mode", productNamed(view.product).modes);
  offer("segment", productNamed(view.product).segments);
  // Cleared first: whatever fails, no chart of the last selection may stay under the new one's name.
  for (const panel of panels) {
    undrawn.delete(panel);
    Plotly.purge(panel.querySelector(".plot"));
  }
  for (const panel of panels) write(panel, view);
  fillRows();
  inView.forEach(draw);
}

for (const key of Object.keys(POOLED)) {
  const select = document.getElementById(key);
  select.addEventListener("change", () => choose({ [key]: select.value }));
  const choices = key === "product" ? productNames : about.products[0][`${key}s`];
  select.parentElement.hidden = choices.length < 2;
}
for (const link of document.querySelectorAll("a[data-product]")) {
  link.addEventListener("click", () => choose({ ...link.dataset, segment: ALL }));
}

for (const entry of document.querySelectorAll("[data-signal]")) {
  const open = () => {
    const { product, mode } = one("signals", { signal_id: entry.dataset.signal });
    for (const panel of entry.querySelectorAll("[data-chart]")) {
      write(panel, { product, mode, segment: ALL });
      draw(panel);
    }
  };
  entry.addEventListener("toggle", open, { once: true });
}

const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
    inView.forEach(draw);
  },
  { rootMargin: "200px" },
);
choose({});
panels.forEach((panel) => watcher.observe(panel));
addEventListener("beforeprint", () => panels.forEach(draw));
