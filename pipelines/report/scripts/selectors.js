// The product, mode and segment that the address chooses, and the lists to choose others from.

// A longer list is slow to open and no help. The tables can be searched for any mode.
const MOST_OPTIONS = 1000;

// With one product, the pooled one would only repeat it.
const PRODUCT_KEYS =
  about.products.length === 2
    ? [about.products[1].name]
    : [...new Set([...about.products.map((product) => product.name), ...nodeSeries.keys()])];
const NOTHING_CHOSEN = { product: PRODUCT_KEYS[0], mode: ALL, segment: ALL };

/** The keys that a selector offers for a product. Modes come costliest first. */
function choices(selector, product) {
  if (selector === "product") return PRODUCT_KEYS;
  const held = productNamed(product);
  if (selector === "segment") return held?.segments ?? [ALL];
  return [...new Set([ALL, ...nodesOf(product).keys(), ...(held?.modes ?? [])])];
}

/** The selection that comes closest to the keys wanted, and the names of those that the report does not hold. */
function resolved(wanted) {
  const [selection, unknown] = [{}, []];
  for (const [selector, key] of Object.entries(wanted)) {
    const offered = choices(selector, selection.product);
    const found = offered.includes(key) ? key : offered.find((each) => each.toLowerCase() === key.toLowerCase());
    selection[selector] = found ?? offered[0];
    if (!found && key !== ALL) unknown.push(`${selector} “${key.replace(LEVEL_MARK, " ")}”`);
  }
  return { selection, unknown };
}

function addressedKeys() {
  return { product: addressedKey("product"), mode: addressedKey("mode"), segment: address.get("segment") || ALL };
}

function offer(selector, selection) {
  const offered = choices(selector, selection.product);
  const keys = [...new Set([...offered.slice(0, MOST_OPTIONS), selection[selector]])];
  const options = (wanted) =>
    keys.filter(wanted).sort(IN_ORDER.compare).map((key) => new Option(nameOf(selector, key), key));
  const grouped = (label, wanted) => Object.assign(element("optgroup", "", ...options(wanted)), { label });
  const groups = keys.filter(isGroup).sort((a, b) => lineage(selector, a).length - lineage(selector, b).length);
  const levels = [...new Set(groups.map(levelOf))].map((level) => grouped(level, (key) => levelOf(key) === level));
  const more = Object.assign(new Option("Find others under Quality"), { disabled: true });
  const select = document.getElementById(selector);
  select.replaceChildren(
    ...options((key) => key === ALL),
    ...(levels.length ? [...levels, grouped(capital(selector), isLeaf)] : options(isLeaf)),
    ...(offered.length > keys.length ? [more] : []),
  );
  select.value = selection[selector];
}
