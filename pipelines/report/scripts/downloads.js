// Saving a chart as PNG, and its numbers as CSV. Either travels alone, so it takes its warnings along.

const PICTURE = { width: 1000, height: 520, scale: 2, margin: 20, line: 19 };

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

/** Notes go in the first row of a column of their own, so that the file stays one table. */
function csvAddress(rows, notes) {
  const cells = [rows[0].map(([heading]) => heading), ...rows.map((row) => row.map(([, value]) => value))];
  if (notes.length) cells.forEach((row, index) => row.push(["note", notes.join(" ")][index]));
  // Excel needs the byte order mark to read UTF-8.
  const text = `\ufeff${cells.map((row) => row.map(csvCell).join(",")).join("\r\n")}\r\n`;
  return URL.createObjectURL(new Blob([text], { type: "text/csv" }));
}

function wrapped(text, pen, room) {
  const rows = [""];
  for (const word of text.match(/\S{1,60}\s*/gu) ?? []) {
    if (rows.at(-1) && pen.measureText(rows.at(-1) + word).width > room) rows.push("");
    rows[rows.length - 1] += word;
  }
  return rows.filter(Boolean);
}

/** The chart with all the words that the page writes around it. Paragraphs are [text, font, colour]. */
async function pngAddress({ traces, layout, height: ownHeight }, above, below) {
  const { width, scale, margin, line } = PICTURE;
  const height = Math.max(PICTURE.height, ownHeight ?? 0);
  const labelled = traces.map((each) => ({ ...each, name: plain(each.meta ?? ""), showlegend: Boolean(each.meta) }));
  const framed = fullLayout({ ...layout, showlegend: true, margin: { l: 24, r: 72, t: 16, b: 24 } });
  const chart = new Image();
  const drawn = structuredClone({ data: labelled, layout: framed, config: PLOT_SETTINGS });
  chart.src = await plotly().toImage(drawn, { format: "png", width, height, scale });
  await chart.decode();

  const canvas = element("canvas");
  const pen = canvas.getContext("2d");
  const [top, bottom] = [above, below].map((paragraphs) =>
    paragraphs.flatMap(([text, size, colour]) => {
      const font = (pen.font = `${size} ${getComputedStyle(document.body).fontFamily}`);
      return wrapped(text, pen, width - 2 * margin).map((row) => [row, font, colour]);
    }),
  );
  const chartTop = margin + line * top.length;
  Object.assign(canvas, { width: scale * width, height: scale * (chartTop + height + line * bottom.length + margin) });
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.scale(scale, scale);
  pen.drawImage(chart, 0, chartTop, width, height);
  for (const [rows, from] of [[top, margin], [bottom, chartTop + height]]) {
    rows.forEach(([text, font, fillStyle], index) => {
      Object.assign(pen, { font, fillStyle }).fillText(text, margin, from + line * (index + 0.7));
    });
  }
  return URL.createObjectURL(await new Promise((resolve) => canvas.toBlob(resolve)));
}

async function save(kind, result, title, subject) {
  const dated = `${subject} · ${about.as_of}${about.simulated ? " · simulated data" : ""}`;
  const warnings = [...about.warnings, ...result.notes];
  const link = element("a");
  if (kind === "png") {
    const above = [[title, "bold 16px", INK], [dated, "13px", SOFT], ...warnings.map((each) => [each, "bold 13px", RED])];
    link.href = await pngAddress(result, above, [[[...result.caption, ...result.lacks].join(" "), "13px", SOFT]]);
  } else {
    link.href = csvAddress(result.csv, [...result.lacks, ...warnings]);
  }
  const words = `${title} ${subject}`.match(/[\p{L}\p{N}]+/gu).join("-");
  link.download = `${[...words.toLowerCase()].slice(0, 80).join("")}-${about.as_of}.${kind}`;
  link.click();
}
