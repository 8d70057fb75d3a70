// Changes in the records, which a chart of claims over time would pass off as changes in the product.

const RECORDS_COLOUR = "#8760a8";
const MOST_RECORD_NOTES = 2;

function recordChanges(view) {
  return data.record_changes.filter((change) => related(change, view)).sort((a, b) => b.month - a.month);
}

function recordNotes(view) {
  const changes = recordChanges(view);
  const note = (change) => {
    const of = SIDES.some((side) => change[side] !== ALL && change[side] !== view[side]) ? ` of ${placeName(change)}` : "";
    return `The records${of} changed in ${monthName(change.month)}. ${change.description}`;
  };
  const others = changes.length - MOST_RECORD_NOTES;
  return [...changes.slice(0, MOST_RECORD_NOTES).map(note), ...(others > 0 ? [`The signals list ${counted(others, "earlier change")}.`] : [])];
}

/** For a chart by calendar month, which has the given points. */
function recordMarks(view, points) {
  const first = Math.min(...points.map((point) => point.month));
  const marks = recordChanges(view)
    .filter((change) => change.month >= first)
    .map((change) => ({ x: monthDate(change.month), hover: lines(`${placeName(change)}: the records changed in ${monthName(change.month)}`) }));
  return uprights(marks, "Change in the records", RECORDS_COLOUR, 1.08 * Math.max(...points.map((point) => point.value)));
}
