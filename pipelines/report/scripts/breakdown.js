// Drilling down: the path to the chosen node, and the nodes one level below it.

const DRIVERS = { age: "Age", usage: "Usage", both: "Age and usage", "too few claims": "Too few claims to tell" };

const PRESSING = data.signals.filter((each) => each.pressing);

function unlistedSentence(product) {
  const unlisted = (productNamed(product) ?? about.products[0]).unlisted;
  const modes = unlisted === 1 ? "The least costly mode is" : `The ${whole(unlisted)} least costly modes are`;
  return unlisted ? `${modes} left out to keep this file small. ${restOf("reserves")}` : "";
}

/** The heading over the nodes of one level. */
function levelName(side, nodes) {
  return nodes.map((node) => levelOf(node[side])).find(Boolean) ?? capital(side);
}

function nodeColumn(side, view, rows) {
  const write = (node) => {
    if (node.remainder) return node.remainder;
    if (node[side] === view[side]) return nameOf(side, node[side]);
    // A search also finds nodes further down, which say where they belong.
    const between = lineage(side, node[side]).slice(lineage(side, view[side]).length, -1).map(labelOf).join(" › ");
    return element("span", "", link(labelOf(node[side]), { [side]: node[side] }), element("small", "", between && ` ${between}`));
  };
  return [levelName(side, rows.length ? rows : [view]), "wrap", write];
}

function sumColumn(heading, name) {
  return [heading, "n", (node) => whole(figure(node, name))];
}

function limitsColumn(name, write = whole) {
  return [INTERVAL, "limits", (row) => ((row[`${name}_lower`] ?? null) === null ? "" : limitsOf(row, name, write))];
}

/** The table and the CSV of a selection's children on one side. `names` are the sums; the first two give the order. */
function nodeTable(side, view, columns, names, exported) {
  const [first, second] = names;
  const rows = children(side, view).sort((a, b) => b[first] - a[first] || b[second] - a[second]);
  const total = nodeAt(view);
  const deeper = rows.some((node) => isGroup(node[side]));
  const foot = footing(total, rows, names);
  const isCut = foot[0].remainder === "Not listed" || (isGroup(view[side]) && !rows.length);
  const keys = { product: (node) => labelOf(node.product), mode: (node) => labelOf(node.mode) };
  return {
    table: table([nodeColumn(side, view, rows), ...columns], rows, {
      foot,
      searched: deeper ? () => descendants(side, view) : undefined,
    }),
    csv: records(rows.length ? rows : [total], { ...keys, ...exported }),
    lacks: [isCut && `The least costly rows are left out to keep this file small. ${restOf(about.has_breakdown ? "breakdown" : "reserves")}`],
  };
}

/** Whether a side has anything to choose between. */
function isSplit(side) {
  return side === "product" ? about.products.length > 2 : about.products.some((product) => product.modes.length > 1);
}

/** The open signals at or below a node. One that spans products counts for each of those that it affects. */
function openSignals(node) {
  const isBelow = (side, key) => lineage(side, key).includes(node[side]);
  const affects = ({ product, products }) => [product, ...(products ?? [])].some((each) => isBelow("product", each));
  return PRESSING.filter((each) => isBelow("mode", each.mode) && affects(each));
}

function breakdown(view, side) {
  const total = nodeAt(view);
  if (!total) return { absent: data.nodes.length ? "There are no claims yet." : NOT_PUBLISHED };
  const growth = (node) => (node.remainder || !(node.previous > 0) ? "" : `${signed((100 * node.recent) / node.previous - 100, whole)}%`);
  const signals = (node) => {
    const count = node.remainder ? 0 : openSignals(node).length;
    return count ? link(element("span", "tag error", `${count}`), { product: node.product, mode: node.mode, section: "signals" }) : "";
  };
  const costs = [
    sumColumn(priced("Cost so far"), "cost"),
    sumColumn("Last 12 months", "recent"),
    sumColumn("The 12 before", "previous"),
    ["Change", "n", growth],
    sumColumn("Reserve", "reserve"),
    limitsColumn("reserve"),
  ];
  const columns = [sumColumn("Claims", "claims"), ...(total.cost === null ? [] : costs), ["Signals", "n", signals]];
  const exported = { ...named("claims", "cost"), cost_last_12_months: "recent", cost_previous_12_months: "previous" };
  const names = ["cost", "claims", "recent", "previous", "reserve"];
  return nodeTable(side, view, columns, names, { ...exported, ...named("reserve", "reserve_lower", "reserve_upper") });
}

/** Links from each side's root down to the chosen node. */
function trail(view) {
  return SIDES.filter(isSplit).map((side) => {
    const steps = lineage(side, view[side]).flatMap((key) =>
      key === view[side] ? [element("strong", "", nameOf(side, key))] : [link(nameOf(side, key), { [side]: key }), " › "],
    );
    return element("span", "", ...steps);
  });
}

/** The chosen node in a sentence, for the summary. */
function chosenSentence(view) {
  const node = nodeAt(view);
  if (!node) return "";
  const count = openSignals(view).length;
  return [
    `${placeName(view)} has had ${counted(figure(node, "claims") ?? 0, "claim")}`,
    node.cost === null ? ". " : `, for ${money(figure(node, "cost"), whole)}. `,
    node.reserve === null ? "" : `Its reserve is ${money(figure(node, "reserve"), whole)} (${limitsOf(node, "reserve", whole)}). `,
    count ? `It has ${counted(count, "open signal")}.` : "",
  ].join("");
}
