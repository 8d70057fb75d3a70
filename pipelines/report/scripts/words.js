// Numbers, labels and reasons as the charts write them.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const NO_COSTS = "No claim on file has a cost.";
const NOT_PUBLISHED = "This month was published without these results. Run it again to get them.";

// Made once for each number of decimals: toLocaleString would make one for every number.
const FORMATS = [...Array(9).keys()].map(
  (digits) => new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" }),
);

/** A function that writes numbers with so many decimals. */
function fixed(decimals) {
  return (value) => (value === null ? "–" : FORMATS[decimals].format(value).replace("-", "−"));
}

const whole = fixed(0);

/** A function that writes numbers with the decimals that give `leading` three significant digits. */
function like(leading) {
  return fixed(leading ? Math.min(Math.max(2 - Math.floor(Math.log10(Math.abs(leading))), 0), 8) : 0);
}

/** Three significant digits, and every digit before the point. */
function number(value) {
  return Number.isInteger(value) ? whole(value) : like(value)(value);
}

function signed(value, write = number) {
  const text = write(value);
  return value > 0 && /[1-9]/.test(text) ? `+${text}` : text;
}

function counted(count, noun) {
  return `${whole(count)} ${noun}${count === 1 ? "" : noun.endsWith("x") ? "es" : "s"}`;
}

function percentLike(leading) {
  return (share) => (share === null ? "–" : `${like(leading * 100)(share * 100)}%`);
}

function percent(share) {
  return share === null ? "–" : `${number(share * 100)}%`;
}

const INTERVAL = `${+(about.confidence * 100).toFixed(2)}% interval`;

function range(lower, upper, write) {
  return upper === null ? `at least ${write(lower)}` : `${write(lower)} to ${write(upper)}`;
}

/** The limits of one of a row's values, by default to the precision of that value. */
function limitsOf(row, name = "value", write = like(row[name] || row[`${name}_upper`] || row.upper)) {
  const prefix = name === "value" ? "" : `${name}_`;
  return range(row[`${prefix}lower`], row[`${prefix}upper`], write);
}

/** The command that gives what the page leaves out of a table. */
function restOf(source, condition = "") {
  const query = `FROM ${source} WHERE as_of = '${about.as_of}'${condition && ` AND ${condition}`}`;
  return `For all rows, run: warranty query "${query}" --out ${source}.csv`;
}

/** Months are numbered from January of the year 0. */
function monthName(month) {
  return `${MONTHS[month % 12]} ${Math.floor(month / 12)}`;
}

function monthDate(month) {
  return `${Math.floor(month / 12)}-${String((month % 12) + 1).padStart(2, "0")}-01`;
}

function monthKey({ month }) {
  return monthDate(month).slice(0, 7);
}

/** A heading for sums of money. */
function priced(heading) {
  return about.currency ? `${heading}, ${about.currency}` : heading;
}

function money(value, write = number) {
  return about.currency && value !== null ? `${write(value)} ${about.currency}` : write(value);
}

function amount(t, scale) {
  return `${number(t)} ${about.units[scale]}`;
}

function scaleTitle(scale) {
  return `${scale === "age" ? "Age" : "Usage"} (${about.units[scale]})`;
}

function shortened(label, longest = 22) {
  const signs = [...label];
  return signs.length > longest ? `${signs.slice(0, longest - 1).join("")}…` : label;
}

function capital(text) {
  return text[0].toUpperCase() + text.slice(1);
}

function sentence(text) {
  return capital(text).replace(/\.?$/, ".");
}

/** Plotly reads tags and entities in every text. Each text that it is given passes through here. */
function plain(text) {
  return text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

function lines(...texts) {
  return texts.filter(Boolean).map(plain).join("<br>");
}

/** Whether a finding says that curves on a scale are missing. Only an error takes the age curve too. */
function saysNoCurve(finding, scale) {
  return ["no_survey", "no_readings"].includes(finding.code) && (scale === "usage" || finding.severity === "error");
}

/** Why a selection has no first-failure curve on a scale. */
function whyNoCurve(view, scale) {
  const [said] = findings(view, (each) => saysNoCurve(each, scale));
  if (said) return said;
  if (scale === "usage" && !about.has_usage) {
    return "Nothing is known of the units' usage. Add a [survey], or state a distribution under [usage].";
  }
  return scale === "usage"
    ? "There are no usage readings or usage rates for this selection."
    : "No unit of this selection has been in service long enough.";
}
