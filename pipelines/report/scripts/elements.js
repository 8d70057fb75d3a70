// Elements and legends, built from text, so that no label is ever read as HTML.

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** A link that changes the `product`, the `mode` or the `section`. */
function link(contents, changes) {
  const anchor = element("a", "", contents);
  anchor.href = "#";
  Object.assign(anchor.dataset, changes);
  return anchor;
}

function button(text, onclick) {
  return Object.assign(element("button", "", text), { type: "button", onclick });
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
