// Saving a chart as PNG, and its numbers as CSV.

/** Rows for a CSV file. Columns map each heading to the name of a point's value, or to a function of the point. */
function records(points, columns) {
  const read = (point, from) => (typeof from === "function" ? from(point) : point[from]);
  return points.map((point) => Object.entries(columns).map(([heading, from]) => [heading, read(point, from)]));
}

/** Columns whose headings are the names of their values. */
function named(...names) {
  return Object.fromEntries(names.map((name) => [name, name]));
}

const WITH_LIMITS = named("lower", "upper");

/** Text that a spreadsheet would take for a formula gets an apostrophe, also after another separator. */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const inert = value.replace(/(^|[;\t\r\n])(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])/g, "$1'");
  return `"${inert.replaceAll('"', '""')}"`;
}

function csvAddress(rows) {
  const cells = [rows[0].map(([heading]) => heading), ...rows.map((row) => row.map(([, value]) => value))];
  // Excel needs the byte order mark to read UTF-8.
  const text = `\ufeff${cells.map((row) => row.map(csvCell).join(",")).join("\r\n")}\r\n`;
  return URL.createObjectURL(new Blob([text], { type: "text/csv" }));
}

/** A picture stands alone, so it carries the title and the legend that the page writes beside the chart. */
function pngAddress({ traces, layout }, title, subject) {
  const labelled = traces.map((each) => ({ ...each, name: plain(each.meta ?? ""), showlegend: Boolean(each.meta) }));
  const heading = { text: plain(title), subtitle: { text: plain(subject) }, x: 0.02, font: { color: INK } };
  const framed = fullLayout({ ...layout, title: heading, showlegend: true, margin: { l: 24, r: 72, t: 84, b: 24 } });
  const figure = structuredClone({ data: labelled, layout: framed, config: PLOT_SETTINGS });
  return Plotly.toImage(figure, { format: "png", width: 1000, height: 520, scale: 2 });
}

async function save(kind, result, title, subject) {
  const dated = `${subject} · ${about.as_of}${about.simulated ? " · simulated data" : ""}`;
  const link = document.createElement("a");
  link.href = kind === "png" ? await pngAddress(result, title, dated) : csvAddress(result.csv);
  const words = `${title} ${subject}`.match(/[\p{L}\p{N}]+/gu).join("-");
  link.download = `${[...words.toLowerCase()].slice(0, 80).join("")}-${about.as_of}.${kind}`;
  link.click();
}
