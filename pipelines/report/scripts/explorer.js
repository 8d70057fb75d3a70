// Showing what the address names, on the screen and on paper, and following links and selectors.

// Each opened signal adds a chart and some pages of claims.
const MOST_SIGNALS_PRINTED = 25;

const VIEWS = [...document.querySelectorAll("main > [data-view]")];
const SIGNAL_ENTRIES = [...document.querySelectorAll("[data-signal]")];
// The tables that the page holds as HTML, by the element that each is shown in.
const WRITTEN_TABLES = new Map(
  [...document.querySelectorAll("[data-table]")].map((box) => [box, tableFrom(box.querySelector("table"))]),
);
let selection;

/** The view or the part of one that the address names. */
function addressedSection() {
  const name = address.get("section");
  const found = VIEWS.find((view) => view.dataset.view === name) ?? document.getElementById(name);
  return found?.closest("main > [data-view]") ? found : VIEWS[0];
}

/** Whether a row or an entry that the page holds as HTML has to do with the selection. */
function concernsSelection({ dataset }) {
  if (!dataset.ofProduct) return true;
  const products = (dataset.signal && one("signals", { signal_id: dataset.signal }).products) || [dataset.ofProduct];
  return products.some((product) => related({ product, mode: dataset.ofMode }, selection));
}

function fill(root, labels) {
  const own = (selector) =>
    [...root.querySelectorAll(selector)].filter((each) => each.closest("[data-signal], [data-view]") === root);
  // All are erased first: whatever fails, no chart of the last selection may stay under the new one's name.
  const panels = own("[data-chart]");
  panels.forEach(erase);
  for (const panel of panels) {
    panel.hidden = Boolean(panel.dataset.needs) && !isSplit(panel.dataset.needs);
    write(panel, labels);
  }
  fillRows(root);
  for (const box of own("[data-table]")) {
    const described = WRITTEN_TABLES.get(box);
    showTable(box, { ...described, rows: described.rows.filter(concernsSelection) }, box.dataset.table);
  }
}

function fillSignal(entry) {
  fill(entry, { product: entry.dataset.ofProduct, mode: entry.dataset.ofMode, segment: ALL });
  entry.querySelectorAll("[data-chart]").forEach(draw);
}

function fillView(view) {
  for (const entry of view.querySelectorAll("[data-of-product]:not(tr)")) entry.hidden = !concernsSelection(entry);
  fill(view, selection);
  for (const note of view.querySelectorAll("[data-counts]")) {
    const list = note.parentElement;
    const tables = [...list.querySelectorAll(":scope > [data-table]")].flatMap((box) => WRITTEN_TABLES.get(box).rows);
    const entries = [...tables, ...list.querySelectorAll(":scope > [data-of-product], :scope > ul > [data-of-product]")];
    const count = entries.filter(concernsSelection).length;
    note.hidden = count === entries.length;
    const shown = `${placeName(selection)}: ${count ? whole(count) : "none"} of ${counted(entries.length, note.dataset.counts)}. `;
    note.replaceChildren(shown, link("Show all", { product: ALL, mode: ALL }));
  }
  const entries = SIGNAL_ENTRIES.filter((entry) => view.contains(entry));
  const printed = entries.filter((entry) => isPrinting() && !entry.hidden).slice(0, MOST_SIGNALS_PRINTED);
  for (const entry of entries) {
    entry.open = address.getAll("signal").includes(entry.dataset.signal) || printed.includes(entry);
    entry.dataset.filled = entry.open && !entry.hidden ? "yes" : "";
    if (entry.dataset.filled) fillSignal(entry);
  }
}

function render() {
  const found = resolved(addressedKeys());
  selection = found.selection;
  const current = addressedSection().closest("[data-view]");
  const isChosen = Object.keys(POOLED).some((key) => selection[key] !== NOTHING_CHOSEN[key]);
  for (const selector of Object.keys(POOLED)) {
    offer(selector, selection);
    const isUseful = selector === "segment" ? current.id === "lifetimes" && about.products[0].segments.length > 1 : isSplit(selector);
    document.getElementById(selector).parentElement.hidden = !isUseful && selection[selector] === NOTHING_CHOSEN[selector];
  }
  const unknown = document.getElementById("unknown");
  unknown.hidden = !found.unknown.length;
  unknown.textContent = `This report has no ${found.unknown.join(" and no ")}, so it shows ${placeName(selection).replace(/^All/, "all")}.`;
  for (const note of document.querySelectorAll(".if-chosen")) note.hidden = !isChosen;
  document.getElementById("chosen").textContent = isChosen ? chosenSentence(selection) : "";
  document.getElementById("trail").replaceChildren(...(isChosen ? trail(selection) : []));
  for (const tab of document.querySelectorAll(".tabs a")) {
    tab.ariaCurrent = tab.dataset.section === current.dataset.view ? "page" : null;
  }
  for (const view of VIEWS) view.hidden = view !== current && !isPrinting();
  VIEWS.filter((view) => !view.hidden).forEach(fillView);
  (isPrinting() ? [...undrawn.keys()] : inView).forEach(draw);
}

function scrollToSection() {
  const section = addressedSection();
  const opened = section.id === "signals" && section.querySelector("[data-signal][open]:not([hidden])");
  if (VIEWS.includes(section)) scrollTo(0, 0);
  else (opened || section).scrollIntoView();
}

/** After the page is opened, and after Back, Forward or an edit of the address. */
function followAddress() {
  readAddress();
  const { signal: anchored } = addressedSection().dataset;
  if (anchored) amendAddress({ section: "signals", signal: anchored });
  render();
  if (history.state) scrollTo(0, history.state.scrolled);
  else scrollToSection();
}

/** A link's changes to the address. A mode or segment that the new product lacks is dropped. */
function changesOf(wanted) {
  const keys = Object.entries(selection).map(([selector, key]) => [selector, wanted[selector] ?? key]);
  const { selection: next } = resolved(Object.fromEntries(keys));
  return { ...wanted, ...next, product: next.product === NOTHING_CHOSEN.product ? ALL : next.product };
}

function go(wanted) {
  pushAddress(changesOf(wanted));
  render();
  if (wanted.section) scrollToSection();
}

function wantedBy(anchor) {
  const { product, mode, opens, section = anchor.hash.includes("=") ? "" : anchor.hash.slice(1) } = anchor.dataset;
  anchor.dataset.section = section;
  return Object.fromEntries(Object.entries({ product, mode, section, signal: opens }).filter(([, value]) => value));
}

document.addEventListener("click", (event) => {
  const anchor = event.target.closest('a[href^="#"]');
  if (!anchor || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(wantedBy(anchor));
});
// A link that is copied, or opened in another tab, must carry the selection too.
for (const type of ["pointerdown", "focusin"]) {
  document.addEventListener(type, ({ target }) => {
    const anchor = target.closest?.('a[href^="#"]');
    if (anchor) anchor.href = `#${addressWith(changesOf(wantedBy(anchor)))}`;
  });
}
for (const selector of Object.keys(POOLED)) {
  document.getElementById(selector).addEventListener("change", ({ target }) => go({ [selector]: target.value }));
}
for (const entry of SIGNAL_ENTRIES) {
  entry.addEventListener("toggle", () => {
    if (isPrinting()) return;
    const open = SIGNAL_ENTRIES.filter((each) => each.open).map((each) => each.dataset.signal);
    if (entry.open !== address.getAll("signal").includes(entry.dataset.signal)) amendAddress({ signal: open });
    if (entry.open && !entry.dataset.filled) fillSignal(entry);
    entry.dataset.filled = entry.open ? "yes" : "";
  });
}

/** Paper has every view, laid out at one width whatever the window's, and nothing folded away. */
function setPrinting(wanted) {
  if (wanted === isPrinting()) return;
  const root = document.documentElement;
  if (wanted) root.dataset.scrolled = scrollY;
  root.classList.toggle("printing", wanted);
  for (const folded of document.querySelectorAll("details:not([data-signal])")) folded.open = wanted;
  render();
  if (!wanted) scrollTo(0, root.dataset.scrolled);
}

// Between these two events Chromium also reports the medium as the screen, which must not end the printing.
let isBeingPrinted = false;
addEventListener("beforeprint", () => setPrinting((isBeingPrinted = true)));
addEventListener("afterprint", () => setPrinting((isBeingPrinted = false)));
matchMedia("print").addEventListener("change", ({ matches }) => setPrinting(matches || isBeingPrinted));
document.getElementById("print").addEventListener("click", () => print());

let [laidOutWidth, resizing] = [innerWidth];
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => {
    if (isPrinting() || innerWidth === laidOutWidth) return;
    laidOutWidth = innerWidth;
    render();
  }, 150);
});

history.scrollRestoration = "manual";
addEventListener("popstate", followAddress);
followAddress();
document.documentElement.classList.add("ready");
