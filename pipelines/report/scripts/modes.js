// The Pareto of modes, and segments compared.

const MOST_BARS = 12;
const MOST_SEGMENTS = 16;

function whyNoModes(product) {
  if (unlistedSentence(product)) return unlistedSentence(product);
  if (!data.nodes.length) return NOT_PUBLISHED;
  if (!nodeAt({ product, mode: ALL })?.claims) return "There are no claims yet.";
  return "The claims name no failure modes. Add a mode column to compare them.";
}

/** The modes one level below the chosen group, or the chosen mode among its siblings. */
function pareto({ product, mode }, measure) {
  const parent = { product, mode: isLeaf(mode) ? parentOf("mode", mode) : mode };
  const modes = children("mode", parent).filter((node) => node.claims);
  if (!modes.length) return { absent: whyNoModes(product) };
  const total = figure(nodeAt(parent), measure);
  if (total === null) return { absent: NO_COSTS };
  const ranked = modes
    .map((node) => ({ label: labelOf(node.mode), value: figure(node, measure) ?? 0, exact: node[measure], chosen: node.mode === mode }))
    .sort((a, b) => b.value - a.value);
  const isCut = ranked.length > MOST_BARS || unlistedSentence(product);
  const bars = isCut ? ranked.filter((bar, index) => index < MOST_BARS - 1 || bar.chosen) : ranked;
  if (isCut) bars.push({ label: "All others", value: total - sum(bars.map((bar) => bar.value)) });
  const shares = apportioned(bars.map((bar) => (100 * bar.value) / total), 100);
  const shareText = (_, index) => (total > 0 ? `${shares[index]}% (${sum(shares.slice(0, index + 1))}%)` : "");
  return {
    mode: parent.mode,
    traces: [
      {
        type: "bar",
        orientation: "h",
        x: bars.map((bar) => bar.value),
        y: [...bars.keys()],
        text: bars.map(shareText).map(plain),
        ...LABELLED_BARS,
        hovertext: bars.map((bar) => lines(bar.label, whole(bar.value))),
        hoverinfo: "text",
        marker: { color: bars.map((bar) => (!isLeaf(mode) || bar.chosen ? BLUE : "#b4bec9")) },
      },
    ],
    layout: {
      bargap: 0.35,
      margin: { l: 8, r: 76, t: 8, b: 8 },
      xaxis: axis("", { rangemode: "tozero", nticks: 4, tickangle: 0 }),
      yaxis: namesAxis(bars.map((bar) => bar.label)),
    },
    csv: records(ranked, { mode: "label", [measure]: "exact" }),
    caption: [
      measure === "cost" ? `${money(total, whole)} paid so far.` : `${whole(total)} claims so far.`,
      "In brackets: the running share.",
      bars.some((bar) => bar.chosen) && `The blue bar is ${mode}.`,
    ],
    lacks: [unlistedSentence(product)],
  };
}

/** Each segment's hazard over that of the largest, on the scale that drives the mode. */
function segments({ product, mode }) {
  const on = (scale) => one("segments", { product, mode, scale });
  const series = (one("verdicts", { product, mode })?.verdict === "usage" && on("usage")) || on("age");
  if (!series) return { absent: "Fewer than two segments have claims and a curve to compare." };
  const found = pointsOf(series).reverse();
  const half = MOST_SEGMENTS / 2;
  const rows = found.length > MOST_SEGMENTS ? [...found.slice(0, half), ...found.slice(-half)] : found;
  const differs = (row) => row.reliable && (row.lower > 1 || (row.upper ?? Infinity) < 1);
  const dots = (name, color, wanted) => {
    const own = rows.filter(wanted);
    return {
      type: "scatter",
      mode: "markers",
      meta: name,
      x: own.map((row) => row.value),
      y: own.map((row) => rows.indexOf(row)),
      marker: { color, size: 9 },
      error_x: { ...whiskers(own), color, thickness: 2 },
      hoverinfo: "text",
      hovertext: own.map((row) =>
        lines(
          `${row.segment}: ${number(row.value)} times the rate of ${row.reference}`,
          `${INTERVAL}: ${limitsOf(row)}, from ${whole(row.claims)} claims`,
        ),
      ),
    };
  };
  const label = (row) => plain(shortened(row.segment, 28));
  return {
    traces: [dots("Differs", RED, differs), dots("No clear difference", GREY, (row) => !differs(row))],
    height: 80 + 28 * rows.length,
    layout: {
      xaxis: axis(`Ratio at equal ${series.scale}`, { type: "log" }),
      yaxis: axis("", { range: [rows.length - 0.5, -0.5], tickvals: [...rows.keys()], ticktext: rows.map(label) }),
      shapes: [{ type: "line", x0: 1, x1: 1, yref: "paper", y0: 0, y1: 1, line: { color: INK, width: 1 } }],
    },
    csv: records(found, { ...named("segment", "reference"), ratio: "value", ...WITH_LIMITS, claims: "claims" }),
    caption: [
      `The reference is ${[...new Set(found.map((row) => row.reference))].join("; ")}. Bars are ${INTERVAL}s.`,
      rows.length < found.length && `These are the highest and lowest of ${found.length}.`,
      // The months that have no breakdown are from releases that did not correct for the mix.
      product === ALL && isSplit("product") && !about.has_breakdown && "A ratio also reflects the segment's mix of products.",
    ],
  };
}
