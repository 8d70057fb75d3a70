// Tables and legends, built from text, so that no label is ever read as HTML.

const LONG_TABLE_ROWS = 200;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Columns are [heading, class, function of a row]. */
function table(columns, rows, isChosen = () => false) {
  const head = element("tr", "", ...columns.map(([heading, kind]) => element("th", kind, heading)));
  const body = rows.map((row) => {
    const cells = columns.map(([, kind, write], index) => element(index ? "td" : "th", kind, write(row)));
    return element("tr", isChosen(row) ? "chosen" : "", ...cells);
  });
  const box = element("div", "scroll", element("table", "", element("thead", "", head), element("tbody", "", ...body)));
  box.tabIndex = 0;
  box.classList.toggle("long", rows.length > LONG_TABLE_ROWS);
  return box;
}

// Legends are HTML: that of Plotly takes a row an entry on a phone, and can fight with the margins.
function key(shape, style, name) {
  const sign = element("span", `key ${shape}`);
  Object.assign(sign.style, style);
  return element("span", "", sign, name);
}

function keyOf({ meta: name, type, mode, line, marker, fillcolor, colorscale }) {
  if (type === "heatmap") {
    const stops = colorscale.map(([place, colour]) => `${colour} ${place * 100}%`);
    return key("scale", { background: `linear-gradient(to right, ${stops})` }, name);
  }
  if (fillcolor || type === "bar") return key("area", { background: fillcolor ?? marker.color }, name);
  if (mode === "markers") return key(marker.symbol ?? "circle", { background: marker.color }, name);
  return key("line", { borderColor: line.color, borderTopStyle: line.dash === "dot" ? "dotted" : "solid" }, name);
}

function legend(traces = []) {
  return traces.filter((each) => each.meta && each.x.length).map(keyOf);
}
