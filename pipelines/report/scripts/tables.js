// Tables that can be sorted and searched, and that fit a phone and a sheet of paper.

const SEARCH_FROM_ROWS = 11;
const FIRST_ROWS = { wide: 200, narrow: 6, printed: 250 };
const MORE_ROWS = 200;
const IN_ORDER = new Intl.Collator("en", { numeric: true });

/**
 * Describes a table. Columns are [heading, class, function of a row]. The options are `foot`, rows such as a total
 * that stay last; `searched`, a function that gives more rows to search among; `matrix`, for columns that are
 * all of one kind; and `printed`, the most rows on paper.
 */
function table(columns, rows, options = {}) {
  return { columns, rows, foot: [], ...options };
}

/** Describes a table that the page already holds as HTML. Its rows are the elements. */
function tableFrom(markup) {
  const contents = (cell) => element("span", cell.className, ...cell.cloneNode(true).childNodes);
  const columns = [...markup.tHead.rows[0].cells].map((heading, index) => [
    heading.textContent,
    markup.tBodies[0].rows[0]?.cells[index].className ?? "",
    (row) => contents(row.cells[index]),
  ]);
  return table(columns, [...markup.tBodies[0].rows]);
}

function isPrinting() {
  return document.documentElement.classList.contains("printing");
}

function isNarrow() {
  return !isPrinting() && matchMedia("(max-width: 820px)").matches;
}

function textOf(contents) {
  return (contents.textContent ?? contents).trim();
}

/** What a cell is sorted by: the month or the number that it starts with, or else its text. Null if it is empty. */
function sortKey(text, kind) {
  const [, month, year] = /^([A-Z][a-z]{2})[a-z]* (\d{4})/.exec(text) ?? [];
  if (MONTHS.includes(month)) return year * 12 + MONTHS.indexOf(month);
  if (!/\b(n|limits)\b/.test(kind)) return text || null;
  const [digits] = /[−-]?\d[\d,]*(\.\d+)?/.exec(text) ?? [];
  return digits ? Number(digits.replace("−", "-").replaceAll(",", "")) : null;
}

/** `order` is the column's number from 1, and negative for the largest first. Empty cells come last. */
function sorted(rows, columns, order) {
  if (!columns[Math.abs(order) - 1]) return rows;
  const [, kind, write] = columns[Math.abs(order) - 1];
  const compare = (a, b) => (typeof a === "number" && typeof b === "number" ? a - b : IN_ORDER.compare(a, b));
  return rows
    .map((row) => [sortKey(textOf(write(row)), kind), row])
    .sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : Math.sign(order) * compare(a, b)))
    .map(([, row]) => row);
}

/** Only the columns of text are searched, so that a part number is not found inside a sum. */
function searchOf({ columns, rows, searched }) {
  let texts;
  return (wanted) => {
    const worded = columns.filter(([, kind]) => !/\b(n|limits)\b/.test(kind));
    texts ??= (searched?.() ?? rows).map((row) => [worded.map(([, , write]) => textOf(write(row))).join(" ").toLowerCase(), row]);
    const words = wanted.toLowerCase().split(/\s+/);
    return texts.filter(([text]) => words.every((word) => text.includes(word))).map(([, row]) => row);
  };
}

/** `prose` is a column that goes under each row, on a line of its own. */
function tableElement(columns, rows, foot, headingOf, prose) {
  const line = (row) => {
    const cells = columns.map(([heading, kind, write], index) => {
      const cell = element(index ? "td" : "th", kind, write(row));
      cell.dataset.label = heading;
      cell.classList.toggle("blank", !cell.textContent.trim());
      return cell;
    });
    const under = prose && element("tr", "under", Object.assign(element("td", "wrap", prose[2](row)), { colSpan: columns.length }));
    return [element("tr", "", ...cells), ...(under ? [under] : [])];
  };
  const head = element("thead", "", element("tr", "", ...columns.map(headingOf)));
  return element("table", "", head, element("tbody", "", ...rows.flatMap(line)), element("tfoot", "", ...foot.flatMap(line)));
}

/** The columns in runs that fit a width, each run led by the first column. */
function runsOf(columns, widths, room) {
  const runs = [];
  let used = Infinity;
  for (let index = 1; index < columns.length; index++) {
    if (used + widths[index] > room) {
      runs.push([columns[0]]);
      used = widths[0];
    }
    runs.at(-1).push(columns[index]);
    used += widths[index];
  }
  return runs;
}

/** A table too wide for paper is cut into several. On a phone each row becomes a block, and a matrix has pages. */
function layOut(box, { columns: given, foot, matrix }, rows, headingOf) {
  const prose = isPrinting() && given.find(([, kind]) => kind.includes("prose"));
  const columns = given.filter((column) => column !== prose);
  const entire = tableElement(columns, rows, foot, headingOf, prose);
  box.replaceChildren(entire);
  if (!(isPrinting() || isNarrow()) || entire.offsetWidth <= box.clientWidth + 1) return;
  if (isNarrow() && !matrix) return entire.classList.add("stacked");
  const widths = [...entire.tHead.rows[0].cells].map((cell) => cell.offsetWidth);
  const runs = runsOf(columns, widths, box.clientWidth - 8);
  const part = (run) => {
    const filled = rows.filter((row) => run.slice(1).some(([, , write]) => textOf(write(row))));
    return tableElement(run, filled, foot, headingOf, run === runs[0] && prose);
  };
  const turnTo = (page) => {
    const turner = (text, to) => Object.assign(button(text, () => turnTo(to)), { disabled: !runs[to] });
    const pager = element("p", "pager", turner("‹ Left", page - 1), `${page + 1} of ${runs.length}`, turner("Right ›", page + 1));
    box.replaceChildren(pager, part(runs[page]));
  };
  if (isPrinting()) box.replaceChildren(...runs.map(part));
  else turnTo(0);
}

/** Shows a table in place of the parent's contents. Its order and search are kept in the address under `name`. */
function showTable(parent, described, name) {
  const { columns, rows, matrix } = described;
  const [sortField, findField] = [`sort.${name}`, `find.${name}`];
  const search = searchOf(described);
  const box = Object.assign(element("div", `scroll ${matrix ? "matrix" : ""}`), { tabIndex: 0 });
  const tally = element("p", "tally");
  let most = isPrinting() ? (described.printed ?? FIRST_ROWS.printed) : FIRST_ROWS[isNarrow() && !matrix ? "narrow" : "wide"];

  const headingOf = (column) => {
    const [heading, kind] = column;
    // On paper, Chromium repeats the headings on each sheet only if they hold no button.
    if (rows.length < 2 || matrix || !heading || isPrinting()) return element("th", kind, heading);
    const [place, order] = [columns.indexOf(column) + 1, Number(address.get(sortField))];
    const isSorted = Math.abs(order) === place;
    const cell = element("th", kind, button(heading, () => {
      amendAddress({ [sortField]: `${isSorted ? -order : /\bn\b/.test(kind) ? -place : place}` });
      refresh();
      box.querySelector("[aria-sort] button").focus({ preventScroll: true });
    }));
    if (isSorted) cell.setAttribute("aria-sort", order > 0 ? "ascending" : "descending");
    return cell;
  };

  const refresh = () => {
    const wanted = (address.get(findField) ?? "").trim();
    const found = sorted(wanted ? search(wanted) : rows, columns, Number(address.get(sortField)));
    layOut(box, wanted ? { ...described, foot: [] } : described, found.slice(0, most), headingOf);
    const counted = `${whole(found.length)} ${found.length === 1 ? "row" : "rows"}${wanted ? ` with “${wanted}”` : ""}`;
    const more = button("Show more", () => {
      most += MORE_ROWS;
      refresh();
    });
    if (found.length <= most) tally.replaceChildren(wanted ? `${counted}.` : "");
    else tally.replaceChildren(`The first ${whole(most)} of ${counted}. `, isPrinting() ? "The rest are in the report's file." : more);
  };

  const field = Object.assign(element("input", "search"), { type: "search", ariaLabel: "Search the table" });
  field.placeholder = described.searched ? "Search all levels below" : "Search";
  field.value = address.get(findField) ?? "";
  field.hidden = !field.value && (matrix || (rows.length < SEARCH_FROM_ROWS && !described.searched));
  field.addEventListener("input", () => {
    amendAddress({ [findField]: field.value });
    refresh();
  });
  parent.replaceChildren(field, box, tally);
  refresh();
}
