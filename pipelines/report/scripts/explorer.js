// The selectors, and drawing each chart only when it comes into view.

// Each chart, with the selectors that it follows besides the product.
const CHARTS = {
  curve: [curve, "mode", "segment"],
  rate: [rate, "mode", "segment"],
  forecast: [forecast, "mode"],
  track: [track, "mode"],
  pareto: [pareto],
  modeTable: [modeTable],
  heatMap: [heatMap, "mode"],
  classes: [classes, "mode"],
  paper: [paper, "mode"],
  beyond: [beyond, "mode"],
  censoring: [censoring, "segment"],
};
const POOLED = { product: "All products", mode: "All modes", segment: "All segments" };

const panels = [...document.querySelectorAll("[data-chart]")];
const inView = new Set();
// With one product, the pooled one would only repeat it.
const productNames = about.products.map((product) => product.name).slice(about.products.length === 2 ? 1 : 0);
const view = { product: productNames[0], mode: ALL, segment: ALL };

function subjectOf(follows) {
  const shown = Object.keys(POOLED).filter((key) => key !== "segment" || view.segment !== ALL);
  return shown
    .map((key) => (view[key] !== ALL && ["product", ...follows].includes(key) ? view[key] : POOLED[key]))
    .join(" · ");
}

function draw(panel) {
  if (panel.dataset.state !== "waiting") return;
  const [chart, ...follows] = CHARTS[panel.dataset.chart];
  const part = (name) => panel.querySelector(`.${name}`);
  // Cleared first: if drawing fails, the last selection's chart must not stay under the new one's name.
  Plotly.purge(part("plot"));
  for (const name of ["notes", "text", "caption"]) part(name).replaceChildren();
  part("subject").textContent = subjectOf(follows);

  const result = chart({ ...view }, panel.dataset.variant);
  panel.dataset.state = result.absent ? "absent" : "drawn";
  part("notes").append(...(result.notes ?? []).slice(0, 3).map((note) => element("p", "note", note)));
  part("text").append(result.absent ? element("p", "absent", result.absent) : (result.table ?? ""));
  part("caption").textContent = (result.caption ?? []).filter(Boolean).join(" ");
  if (result.traces) Plotly.newPlot(part("plot"), result.traces, fullLayout(result.layout), PLOT_SETTINGS);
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
  for (const panel of panels) panel.dataset.state = "waiting";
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

const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
    inView.forEach(draw);
  },
  { rootMargin: "200px" },
);
document.getElementById("explorer").hidden = false;
choose({});
panels.forEach((panel) => watcher.observe(panel));
addEventListener("beforeprint", () => panels.forEach(draw));
