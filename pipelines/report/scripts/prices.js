// What other warranty terms would cost, against today's.

function termsName({ age, usage }) {
  const limits = [age !== null && `${number(age)} months`, usage !== null && amount(usage, "usage")];
  return limits.filter(Boolean).join(" or ") || "no limit";
}

/** A cell's cost or claims less today's, from the two figures as they are shown. */
function shownChange(cell, current) {
  const shown = ({ value }) => Number(like(current.value)(value).replaceAll(",", "").replace("−", "-"));
  return shown(cell) - shown(current);
}

/** The least lengthening of today's terms in age alone, and in both limits. */
function longerTerms(cells, current) {
  const write = like(current.value);
  const older = cells.filter((cell) => current.age !== null && cell.age > current.age && cell.extra !== null);
  const next = older.filter((cell) => cell.age === older[0].age).sort((a, b) => a.usage - b.usage);
  return [next.find((cell) => cell.usage === current.usage), next.find((cell) => cell.usage > current.usage)]
    .filter(Boolean)
    .map((cell) => `${termsName(cell)} adds ${money(shownChange(cell, current), write)} (${limitsOf(cell, "extra", write)}).`);
}

function priceCell(cell, current) {
  if (!cell) return "";
  const write = like((current ?? cell).value);
  const box = element(
    "div",
    `price ${cell.is_current ? "current" : cell.reliable ? "" : "doubtful"}`,
    element("strong", "", `${write(cell.value)}${cell.reliable ? "" : "*"}`),
    element("span", "", cell.is_current ? " today" : current ? ` ${signed(shownChange(cell, current), write)}` : ""),
    element("small", "", limitsOf(cell, "value", write)),
  );
  if (cell.extra !== null && !cell.is_current) box.title = `Against today: ${limitsOf(cell, "extra", write)}`;
  return box;
}

function prices(view) {
  // Products whose terms differ have no pooled "today" to compare with.
  const comparable = (series) => series.product !== ALL || series.is_current.includes(1);
  const product = productAmong(all("prices", { mode: view.mode }).filter(comparable), view.product);
  const points = pointsOf(one("prices", { product, mode: view.mode }));
  const measure = points.some((point) => point.cost !== null) ? "cost" : "claims";
  const cells = measured(points, measure);
  if (!cells.length) {
    const [said] = findings(view, (each) => each.code === "no_term_prices");
    return { absent: said ?? "Other terms could not be priced for this selection." };
  }
  const limits = (name) => [...new Set(cells.map((cell) => cell[name]))].sort((a, b) => (a ?? Infinity) - (b ?? Infinity));
  const current = cells.find((cell) => cell.is_current);
  const columns = [
    ["Age limit", "", (age) => (age === null ? "None" : `${number(age)} months`)],
    ...limits("usage").map((usage) => [
      usage === null ? "No usage limit" : amount(usage, "usage"),
      "n",
      (age) => priceCell(cells.find((cell) => cell.age === age && cell.usage === usage), current),
    ]),
  ];
  const what = measure === "cost" ? priced("Cost per unit") : "Claims per 100 units";
  return {
    product,
    table: table(columns, limits("age"), { matrix: true }),
    csv: records(cells, {
      "age limit in months": "age",
      "usage limit": "usage",
      [what]: "value",
      ...named("lower", "upper", "extra", "extra_lower", "extra_upper", "extrapolated", "reliable"),
    }),
    caption: [
      `${what}${current ? ", the change against today's terms," : ""} and the ${INTERVAL}.`,
      ...(current ? longerTerms(cells, current) : []),
      cells.some((cell) => !cell.reliable) && "*\u00a0Mostly extrapolated, or resting on few units.",
      product !== view.product && "Choose a product to see its own.",
    ],
  };
}
