// The two hierarchies, and the figures of each pair of a product and a mode at any level of them.
//
// A key names a node of one hierarchy. It is the label of a product or a mode, ALL, or for a group such as a
// family its level and its label, joined by LEVEL_MARK.

const SIDES = ["product", "mode"];
const POOLED = { product: "All products", mode: "All modes", segment: "All segments" };
const LEVEL_MARK = "\u001f";
const BRANCHES = Object.fromEntries(SIDES.map((side) => [side, pointsOf(one("branches", { side }))]));
const PARENTS = Object.fromEntries(SIDES.map((side) => [side, new Map(BRANCHES[side].map(({ key, parent }) => [key, parent]))]));
const GROUPS = new Set(Object.values(BRANCHES).flat().filter((branch) => branch.is_group).map((branch) => branch.key));

function isGroup(key) {
  return GROUPS.has(key);
}

function isLeaf(key) {
  return key !== ALL && !isGroup(key);
}

function levelOf(key) {
  return isGroup(key) ? key.slice(0, key.indexOf(LEVEL_MARK)) : null;
}

function labelOf(key) {
  return isGroup(key) ? key.slice(key.indexOf(LEVEL_MARK) + 1) : key;
}

function nameOf(side, key) {
  return key === ALL ? POOLED[side] : labelOf(key);
}

function placeName({ product, mode }) {
  return [product, mode].filter((key) => key !== ALL).map(labelOf).join(", ") || POOLED.product;
}

function parentOf(side, key) {
  return PARENTS[side].get(key) ?? ALL;
}

/** The keys from ALL down to this one. */
function lineage(side, key) {
  return key === ALL ? [ALL] : [...lineage(side, parentOf(side, key)), key];
}

/** Whether two selections can have claims in common. */
function related(a, b) {
  return SIDES.every((side) => lineage(side, a[side]).includes(b[side]) || lineage(side, b[side]).includes(a[side]));
}

const nodeSeries = new Map(data.nodes.map((series) => [series.product, series]));
const nodesByProduct = new Map();

/** A product's nodes by mode, the costliest first. */
function nodesOf(product) {
  if (!nodesByProduct.has(product)) {
    const nodes = pointsOf(nodeSeries.get(product)).map((point) => [point.mode, Object.assign(point, { product })]);
    nodesByProduct.set(product, new Map(nodes));
  }
  return nodesByProduct.get(product);
}

function nodeAt({ product, mode }) {
  return nodesOf(product).get(mode);
}

/** Every node that differs from the selection only on one side, and lies below it there. */
function descendants(side, view) {
  const along =
    side === "mode"
      ? [...nodesOf(view.product).values()]
      : [...nodeSeries.keys()].map((product) => nodeAt({ product, mode: view.mode }));
  return along.filter((node) => node && node[side] !== view[side] && lineage(side, node[side]).includes(view[side]));
}

const modesByParent = new Map();

function children(side, view) {
  if (side === "product") return descendants(side, view).filter((node) => parentOf(side, node[side]) === view[side]);
  // Rounding asks for the siblings of every row, and a product may have thousands of modes.
  if (!modesByParent.has(view.product)) {
    const found = new Map();
    for (const node of descendants(side, { ...view, mode: ALL })) {
      const parent = parentOf(side, node.mode);
      (found.get(parent) ?? found.set(parent, []).get(parent)).push(node);
    }
    modesByParent.set(view.product, found);
  }
  return [...(modesByParent.get(view.product).get(view.mode) ?? [])];
}

/** To the even neighbour on a tie, as the sentences of the page are rounded. */
function nearest(value) {
  return Math.abs(value % 1) === 0.5 ? 2 * Math.round(value / 2) : Math.round(value);
}

/** Whole numbers that add up to `total`, each within one of its value. The largest remainders are rounded up. */
function apportioned(values, total) {
  const floors = values.map(Math.floor);
  const spare = total - sum(floors);
  const order = [...values.keys()].filter((index) => values[index] % 1);
  if (spare < 0 || spare > order.length) return values.map(nearest);
  order.sort((a, b) => values[b] - floors[b] - (values[a] - floors[a]));
  for (const index of order.slice(0, spare)) floors[index] += 1;
  return floors;
}

/** A node's sum as a whole number. It is the same in every table, and adds up with its siblings to their parent's. */
function figure(node, name) {
  if ((node[name] ?? null) === null) return null;
  const shown = `whole_${name}`;
  if (!(shown in node)) {
    const side = node.mode === ALL ? "product" : "mode";
    const parent = node[side] !== ALL && nodeAt({ ...node, [side]: parentOf(side, node[side]) });
    const siblings = parent ? children(side, parent) : [node];
    const values = siblings.map((each) => each[name] ?? 0);
    const complete = parent && Math.abs(sum(values) - parent[name]) < 1;
    const wholes = complete ? apportioned(values, figure(parent, name)) : values.map(nearest);
    siblings.forEach((each, index) => (each[shown] = wholes[index]));
  }
  return node[shown];
}

/** The rows under a table of nodes: their total, and before it whatever they leave of that total. */
function footing(total, rows, names) {
  const left = (name, read) => (total[name] === null ? null : read(total, name) - sum(rows.map((row) => read(row, name))));
  const rest = Object.fromEntries(names.flatMap((name) => [name, `whole_${name}`].map((key) => [key, left(name, figure)])));
  if (!rows.length || names.every((name) => !rest[name])) return [total];
  const isRounding = names.every((name) => Math.abs(left(name, (node) => node[name])) < 1);
  return [{ ...rest, remainder: isRounding ? "Rounding" : "Not listed" }, total];
}
