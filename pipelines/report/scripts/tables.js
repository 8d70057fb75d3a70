// Elements built from text, so that no label is ever read as HTML.

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Columns are [heading, class, function of a row]. */
function table(columns, rows, isChosen = () => false) {
  const head = element("tr", "", ...columns.map(([heading, kind]) => element("th", kind, heading)));
  const body = rows.map((row) => {
    const cells = columns.map(([, kind, write], index) => element(index ? "td" : "th", kind, write(row)));
    return element("tr", isChosen(row) ? "chosen" : "", ...cells);
  });
  const box = element("div", "scroll", element("table", "", element("thead", "", head), element("tbody", "", ...body)));
  box.tabIndex = 0;
  return box;
}
