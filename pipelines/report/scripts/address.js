// The state of the page, all of which is kept in its address: #product=Van&mode=Turbocharger&section=forecast.
//
// Beside those and `segment` it holds the level of a group, the open signals, and each table's order and search.

const FIELD_ORDER = ["product_level", "product", "mode_level", "mode", "segment", "section"];

let address;

/** A plain anchor, such as #forecast, names a section. */
function readAddress() {
  const text = location.hash.slice(1);
  address = new URLSearchParams(!text || text.includes("=") ? text : `section=${text}`);
}

function addressedKey(side) {
  const [level, label] = [address.get(`${side}_level`), address.get(side) || ALL];
  return level && label !== ALL ? `${level}${LEVEL_MARK}${label}` : label;
}

/** The address with some fields changed. A list gives a field several values, and null or "" removes it. */
function addressWith(changes) {
  const fields = new URLSearchParams(address);
  const set = (name, values) => {
    fields.delete(name);
    for (const value of [values].flat()) if (value && value !== ALL) fields.append(name, value);
  };
  for (const [name, value] of Object.entries(changes)) {
    const isSide = SIDES.includes(name);
    set(name, isSide ? labelOf(value) : value);
    if (isSide) set(`${name}_level`, levelOf(value));
  }
  // A search that led to a part would hide the rows of that part.
  if (SIDES.some((side) => side in changes && changes[side] !== addressedKey(side))) {
    for (const name of [...fields.keys()]) if (name.startsWith("find.")) fields.delete(name);
  }
  const place = ([name]) => (FIELD_ORDER.includes(name) ? FIELD_ORDER.indexOf(name) : FIELD_ORDER.length);
  return new URLSearchParams([...fields].sort((a, b) => place(a) - place(b)));
}

/** For a small change, such as a table's order, which Back should pass over. */
function amendAddress(changes) {
  address = addressWith(changes);
  history.replaceState(history.state, "", `#${address}`);
}

function pushAddress(changes) {
  const next = addressWith(changes);
  if (`${next}` === `${address}`) return;
  history.replaceState({ scrolled: scrollY }, "");
  address = next;
  history.pushState(null, "", `#${address}`);
}
