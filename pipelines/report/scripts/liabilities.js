// The liability, how it moved since the last close, and how earlier closes turned out. It is booked to the cent.

const cents = fixed(2);
const LIABILITY_PARTS = { open_claims: "Open claims", unreported: "Unreported", future: "Future", overlay: "Overlay", total: "Total" };
const LIABILITY_STEPS = {
  new_sales: "New sales",
  cash_paid: "Cash paid",
  experience: "Experience",
  prices: "Prices",
  exchange: "Exchange",
  corrections: "Corrections",
  method: "Method",
  overlay: "Overlay",
};
const BOOKS = { product: "Product", entity: "Entity", cover: "Cover" };

function whyNoLiability(product) {
  return isGroup(product) ? `Not made for a whole ${levelOf(product)}. Choose one product.` : "Nothing is booked for this product.";
}

/** A product's own row of a table, and the rows that split it one way. */
function bookRows(name, product, split) {
  const summed = { product, entity: ALL, cover: ALL };
  const total = one(name, summed);
  const { [split]: _, ...others } = summed;
  const parts = summed[split] === ALL ? all(name, others).filter((row) => row[split] !== ALL) : [];
  return { total, parts };
}

function omittedSplits(name) {
  return data[name].length < data[name][0].stored && `Single products are not split by entity and cover here. ${restOf(name)}`;
}

/** Products, entities and kinds of cover each add up to the total, so one table lists them one after another. */
function liability({ product }) {
  const { total } = bookRows("liabilities", product, "product");
  if (!total) return { absent: whyNoLiability(product) };
  const splits = Object.keys(BOOKS).map((split) => {
    const { parts } = bookRows("liabilities", product, split);
    return parts.length > 1 ? parts.sort((a, b) => b.total - a.total).map((row) => ({ ...row, split })) : [];
  });
  const rows = splits.flat();
  const name = (row) => {
    if (!row.split) return nameOf("product", product);
    const label = row.split === "product" ? link(row.product, { product: row.product }) : row[row.split];
    return element("span", "", element("small", "", `${BOOKS[row.split]} `), label);
  };
  const isUsed = (part) => part === "total" || [total, ...rows].some((row) => row[part]);
  const amounts = (parts) => Object.entries(parts).filter(([part]) => isUsed(part)).map(([part, heading]) => [heading, "n", (row) => cents(row[part])]);
  const columns = [
    ["", "wrap", name],
    ...amounts(LIABILITY_PARTS),
    limitsColumn("total"),
    ...amounts({ current: "Due within a year", recoveries_due: "Recoveries due" }),
  ];
  const exported = named(...Object.keys(BOOKS), ...Object.keys(LIABILITY_PARTS), "total_lower", "total_upper", "current", "recoveries_due");
  return {
    table: table(columns, rows, { foot: [total] }),
    csv: records(all("liabilities", product === ALL ? {} : { product }), exported),
    lacks: [omittedSplits("liabilities")],
    caption: [
      splits.filter((parts) => parts.length).length > 1 && "Each kind of row adds up to the total by itself.",
      "Unreported and future claims together are the reserve.",
      isUsed("recoveries_due") && "Recoveries are an asset, and are not taken off the total.",
      total.note,
    ],
  };
}

function stepOf(row, step) {
  return step === "cash_paid" && row[step] ? -row[step] : row[step];
}

function liabilityMovements({ product }) {
  const { total, parts } = bookRows("liability_movements", product, "entity");
  if (!total) return { absent: whyNoLiability(product) };
  const steps = Object.entries({ opening: "Opening", ...LIABILITY_STEPS, closing: "Closing" }).filter(([step]) => total[step] !== null);
  const write = (row) => ([step]) => (step in LIABILITY_STEPS ? signed(stepOf(row, step), cents) : cents(row[step]));
  const columns = [["", "", ([, name]) => name], ["Total", "n", write(total)], ...(parts.length > 1 ? parts : []).map((row) => [row.entity, "n", write(row)])];
  const exported = named(...Object.keys(BOOKS), "opening", ...Object.keys(LIABILITY_STEPS), "closing", "cash_restated");
  return {
    table: table(columns, steps.slice(0, -1), { foot: steps.slice(-1), matrix: true }),
    csv: records(all("liability_movements", product === ALL ? {} : { product }), exported),
    lacks: [omittedSplits("liability_movements")],
    caption: [
      total.opened !== null && `It opens with what was booked for ${monthName(total.opened)}.`,
      Boolean(total.cash_restated) && `Apart from this, late or restated rows changed earlier payments by ${signed(total.cash_restated, cents)}.`,
      total.note,
    ],
  };
}

function liabilitySteps({ product }) {
  const { total } = bookRows("liability_movements", product, "entity");
  if (!total) return { absent: whyNoLiability(product) };
  if (total.opening === null) return { absent: "There is no earlier close to open with." };
  return waterfall(total.opening, Object.entries(LIABILITY_STEPS).map(([step, name]) => [name, stepOf(total, step) ?? 0]), cents);
}

function hindsight({ product }) {
  const rows = all("hindsight", { product }).sort((a, b) => b.month - a.month);
  if (!rows.length) return { absent: whyNoLiability(product) };
  const columns = [
    ["Close of", "", (row) => monthName(row.month)],
    ["Booked", "n", (row) => cents(row.booked)],
    ["Paid since", "n", (row) => cents(row.paid_since)],
    ["Still to come", "n", (row) => cents(row.still_to_come)],
    ["Error", "n", (row) => signed(row.error, cents)],
  ];
  return {
    table: table(columns, rows),
    csv: records(rows, { close: monthKey, ...named("booked", "paid_since", "still_to_come", "error") }),
    caption: ["The error is positive where too much was booked."],
  };
}
