// The embedded results, and finding a series in them.

const ALL = "(all)";
const data = JSON.parse(document.getElementById("data").textContent);
const about = data.about;

/** The series of a table that have all the given labels. */
function all(table, labels) {
  const wanted = Object.entries(labels);
  return data[table].filter((series) => wanted.every(([name, label]) => series[name] === label));
}

function one(table, labels) {
  return all(table, labels)[0];
}

/** A series' lists as one object a point, in the order of the first list. No series has no points. */
function pointsOf(series) {
  const columns = Object.entries(series ?? {}).filter(([, values]) => Array.isArray(values));
  if (!columns.length) return [];
  const [order, first] = columns[0];
  const pointAt = (_, index) => {
    const point = {};
    for (const [name, values] of columns) point[name] = values[index];
    return point;
  };
  return first.map(pointAt).sort((a, b) => a[order] - b[order]);
}

function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

/** The points of a measure such as "cost", under the names value, lower and upper. */
function measured(points, measure) {
  return points
    .filter((point) => point[measure] !== null)
    .map((point) => ({
      ...point,
      value: point[measure],
      lower: point[`${measure}_lower`],
      upper: point[`${measure}_upper`],
    }));
}

const PRODUCTS = new Map(about.products.map((product) => [product.name, product]));

function productNamed(name) {
  return PRODUCTS.get(name);
}

/** What the diagnostics say about a selection. The pooled product inherits what its members lack. */
function findings({ product, mode }, wanted) {
  const concerns = (each) =>
    each.mode === ALL
      ? each.product === product || [each.product, product].includes(ALL)
      : each.product === product && each.mode === mode;
  const found = data.diagnostics.filter((each) => wanted(each) && concerns(each));
  const byMessage = new Map();
  for (const each of found) byMessage.set(each.message, [...(byMessage.get(each.message) ?? []), each.product]);
  // The summary lists them all.
  return [...byMessage].slice(0, 2).map(([message, products]) => {
    if (products.includes(product) || products.includes(ALL)) return message;
    const others = products.length > 1 ? ` and ${products.length - 1} more` : "";
    return `${products[0]}${others}: ${message}`;
  });
}

/** Where the series have no pooled product, the one with the most claims stands in. */
function productAmong(found, product) {
  const names = found.map((series) => series.product);
  if (product !== ALL || names.includes(ALL)) return product;
  const size = (name) => one("reported", { product: name, mode: ALL })?.all_claims ?? 0;
  return names.sort((a, b) => size(b) - size(a))[0] ?? ALL;
}
