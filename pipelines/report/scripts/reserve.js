// The reserve of the chosen node: how it moved, what it is made of, and what other methods make of it.

const MOST_MOVERS = 5;
const MOVEMENTS = ["reserve", "opening", "new_sales", "paid"];
const METHODS = {
  model: "The rate model",
  age_table: "Age table",
  chain_ladder: "Chain ladder",
  cape_cod: "Cape Cod",
  bornhuetter_ferguson: "Bornhuetter-Ferguson",
};

function whyNoReserve(view) {
  const node = nodeAt(view);
  if ((node?.to_come ?? null) === null) return whyNoForecast(view);
  return node.reserve === null ? NO_COSTS : "";
}

/** The change in estimate is the rest of the movement, so it is worked out from the other figures as they are shown. */
function changeOf(node, read = figure) {
  if (node.opening === null) return null;
  return read(node, "reserve") - read(node, "opening") - read(node, "new_sales") + read(node, "paid");
}

function exactChangeOf(node) {
  return node.opening === null ? null : +changeOf(node, (_, name) => node[name]).toFixed(2);
}

/** The side along which a selection is split: its products, or the modes of its one product. */
function sideBelow(view) {
  return children("product", view).length > 1 ? "product" : "mode";
}

function movements(view) {
  const absent = whyNoReserve(view) || (nodeAt(view).paid === null && NOT_PUBLISHED);
  if (absent) return { absent };
  const columns = [
    sumColumn("Opening", "opening"),
    ["New sales", "n", (node) => signed(figure(node, "new_sales"), whole)],
    ["Paid", "n", (node) => signed(-figure(node, "paid"), whole)],
    ["Change in estimate", "n", (node) => signed(changeOf(node), whole)],
    sumColumn("Closing", "reserve"),
  ];
  const exported = { ...named("opening", "new_sales", "paid"), change_in_estimate: exactChangeOf, closing: "reserve" };
  return {
    ...nodeTable(sideBelow(view), view, columns, MOVEMENTS, exported),
    caption: [about.no_opening ?? "The change in estimate is what the month taught about the units sold earlier."],
  };
}

/** From an opening to a closing balance. Steps are [name, amount], rounded as `write` writes them. */
function waterfall(opening, steps, write = whole) {
  let level = opening;
  const moves = steps.map(([name, value]) => ({ name, value, base: (level += value) - value, text: signed(value, write) }));
  const levels = [...moves.map((move) => move.base), level];
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  // The movements are small beside the balance, and would not show on an axis from zero.
  const from = low < 0 ? low : Math.max(0, low - (high - low) / 2 || 0) * (high > low);
  const balance = (name, value) => ({ name, value, base: 0, text: write(value), isBalance: true });
  const rows = [balance("Opening", opening), ...moves, balance("Closing", level)];
  const bars = (color, wanted) => {
    const own = rows.filter(wanted);
    return {
      type: "bar",
      orientation: "h",
      x: own.map((row) => Math.abs(row.value)),
      base: own.map((row) => Math.min(row.base, row.base + row.value)),
      y: own.map((row) => rows.indexOf(row)),
      text: own.map((row) => row.text),
      ...LABELLED_BARS,
      width: 0.65,
      marker: { color },
    };
  };
  return {
    traces: [
      bars(BLUE, (row) => row.isBalance),
      bars(AMBER, (row) => !row.isBalance && row.value >= 0),
      bars(GREEN, (row) => !row.isBalance && row.value < 0),
    ],
    height: Math.max(240, 50 + 32 * rows.length),
    layout: {
      barmode: "overlay",
      margin: { l: 8, r: 8 + 7.5 * Math.max(...rows.map((row) => row.text.length)), t: 8, b: 8 },
      xaxis: axis("", { range: [from, high + (high - from) / 50], nticks: isNarrow() ? 2 : 4, tickangle: 0 }),
      yaxis: namesAxis(rows.map((row) => row.name)),
    },
    csv: records(rows, { step: "name", amount: (row) => +row.value.toFixed(2) }),
    caption: [from > 0 && "The axis does not start at zero."],
  };
}

function reserveSteps(view) {
  const node = nodeAt(view);
  const absent = whyNoReserve(view) || (node.opening === null && (about.no_opening ?? NOT_PUBLISHED));
  if (absent) return { absent };
  const steps = [["New sales", figure(node, "new_sales")], ["Paid", -figure(node, "paid")], ["Change in estimate", changeOf(node)]];
  return waterfall(figure(node, "opening"), steps);
}

function movers(view) {
  const finest = (side, selection) => {
    const leaves = descendants(side, selection).filter((node) => isLeaf(node[side]));
    return leaves.length ? leaves : [nodeAt(selection)].filter(Boolean);
  };
  const rows = finest("product", view).flatMap((node) => finest("mode", node)).filter((node) => node.opening !== null);
  if (!rows.length) return { absent: whyNoReserve(view) || (about.no_opening ?? NOT_PUBLISHED) };
  const largest = rows.sort((a, b) => Math.abs(exactChangeOf(b)) - Math.abs(exactChangeOf(a))).slice(0, MOST_MOVERS);
  const columns = [
    ["", "wrap", (node) => link(placeName(node), { product: node.product, mode: node.mode })],
    ["Change", "n", (node) => signed(changeOf(node), whole)],
    sumColumn("Closing", "reserve"),
  ];
  return { table: table(columns, largest) };
}

function effects(view) {
  const rows = pointsOf(data.effects[0]).filter((effect) => related(effect, view));
  const left = (data.effects[0]?.found ?? 0) - (data.effects[0]?.place.length ?? 0);
  const lacks = [left > 0 && `The ${whole(left)} smallest effects are left out. ${restOf("forecast_effects")}`];
  // A month stored before effects were listed also lacks what was paid, and the limits of the next unit's claims.
  const isListed = data.effects.length || data.nodes.some((series) => series.paid.some((paid) => paid !== null) || series.rate_lower.some((limit) => limit !== null));
  if (!rows.length) return { absent: isListed ? lacks[0] || "The model found no change or season here." : NOT_PUBLISHED };
  return {
    table: table([["Of", "wrap", placeName], ["Effect", "wrap", (effect) => effect.description]], rows),
    csv: records(rows, named("product", "mode", "description")),
    lacks,
  };
}

function methods({ product }) {
  const node = nodeAt({ product, mode: ALL });
  const found = new Map(all("methods", { product }).map((each) => [each.method, each.cost]));
  const rows = Object.keys(METHODS)
    .filter((method) => found.has(method))
    .map((method) => ({ method, value: method === "model" ? figure(node, "reserve") : nearest(found.get(method)) }));
  if (rows.length < 2) return { absent: whyNoReserve({ product, mode: ALL }) || (about.has_breakdown ? "No other method gives a reserve yet." : NOT_PUBLISHED) };
  const within = { type: "rect", x0: node.reserve_lower, x1: node.reserve_upper, yref: "paper", y0: 0, y1: 1 };
  const top = Math.max(...rows.map((row) => row.value));
  return {
    traces: [
      {
        type: "bar",
        orientation: "h",
        x: rows.map((row) => row.value),
        y: [...rows.keys()],
        text: rows.map((row) => whole(row.value)),
        ...LABELLED_BARS,
        marker: { color: rows.map((row) => (row.method === "model" ? BLUE : "#b4bec9")) },
      },
    ],
    height: 240,
    layout: {
      bargap: 0.35,
      margin: { l: 8, r: 76, t: 8, b: 8 },
      xaxis: axis("", { range: [0, Math.min(2 * top, Math.max(top, node.reserve_upper))], nticks: isNarrow() ? 2 : 4, tickangle: 0 }),
      yaxis: namesAxis(rows.map((row) => METHODS[row.method])),
      shapes: node.reserve_upper === null ? [] : [{ ...within, layer: "below", fillcolor: "#e6eff8", line: { width: 0 } }],
    },
    csv: records(rows, { method: "method", reserve: (row) => found.get(row.method) }),
    caption: [
      `The shaded band is the model's ${INTERVAL}, ${limitsOf(node, "reserve", whole)}.`,
      "The other methods allow for no change in quality or prices, and for no age not yet reached.",
    ],
  };
}

/** What is still to come, and what the next unit will claim, for each product or for each mode. */
function toCome(view, side) {
  const total = nodeAt(view);
  if ((total?.to_come ?? null) === null) return { absent: whyNoForecast(view) };
  const nodes = [total, ...children(side, view)];
  const has = (name) => nodes.some((node) => node[name] !== null);
  const optional = (name, write) => (node) => ((node[name] ?? null) === null ? "" : write(node[name], node));
  const terms = (node) => (node.remainder ? "" : (productNamed(node.product)?.terms ?? ""));
  const columns = [
    ...(has("reserve") ? [sumColumn(priced("Reserve"), "reserve"), limitsColumn("reserve")] : []),
    sumColumn("Claims to come", "to_come"),
    ...(side === "mode" || !has("reserve") ? [limitsColumn("to_come")] : []),
    ...(side === "mode"
      ? [
          ["Extrapolated", "n", optional("extrapolated", (share) => `${whole(100 * share)}%`)],
          has("verdict") && ["Driven by", "", optional("verdict", (verdict) => DRIVERS[verdict] ?? "")],
        ]
      : [
          has("rate") && ["Claims per 100 new units", "n", optional("rate", like(total.rate))],
          has("rate") && ["Their interval", "limits", optional("rate_lower", (_, node) => limitsOf(node, "rate", like(total.rate)))],
          has("unit_cost") && ["Cost a new unit", "n", optional("unit_cost", like(total.unit_cost))],
          ["Units in the field", "n", optional("units", whole)],
          nodes.some(terms) && ["Warranty", "soft", terms],
        ]),
  ].filter(Boolean);
  const exported = {
    ...named("reserve", "reserve_lower", "reserve_upper"),
    claims: "to_come",
    claims_lower: "to_come_lower",
    claims_upper: "to_come_upper",
    ...(side === "product" && { claims_per_100_new_units: "rate", cost_per_new_unit: "unit_cost", units: "units" }),
  };
  return {
    ...nodeTable(side, view, columns, ["reserve", "to_come"], exported),
    caption: [
      has("reserve") && "The reserve is undiscounted.",
      nodes.length > 1 && "The total has its own interval: those of the rows do not add up to it.",
      side === "product" && "Units in the field are within the age limit.",
    ],
  };
}
