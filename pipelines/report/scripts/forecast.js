// The forecast, the cost to accrue, and how earlier forecasts turned out.

const MONTHS_OF_HISTORY = 24;
const FORECAST_DOUBTS = ["forecast_few_claims", "forecast_extrapolated", "forecast_usage_unknown"];

function whyNoForecast(view) {
  return findings(view, (each) => each.code === "no_forecast")[0] ?? NOT_PUBLISHED;
}

function reserveSentences(view, measure) {
  const [reserve, node, name] = [one("reserves", view), nodeAt(view), measure === "cost" ? "reserve" : "to_come"];
  const until = reserve.to_end_of_warranty ? "the warranties end" : monthName(reserve.last_month);
  const total = measure === "cost" ? money(figure(node, name), whole) : whole(figure(node, name));
  return [
    `Expected until ${until}: ${total} (${limitsOf(node, name, whole)}).`,
    node.extrapolated >= 0.005 && `${whole(node.extrapolated * 100)}% of the claims are extrapolated to ages that few units have reached.`,
  ];
}

function forecast({ product, mode }, measure) {
  const series = one("forecasts", { product, mode });
  if (!series) return { absent: whyNoForecast({ product, mode }) };
  const ahead = measured(pointsOf(series), measure).map((point) => ({
    ...point,
    x: monthDate(point.month),
    hover: lines(
      `${point.month === about.month ? "Rest of " : ""}${monthName(point.month)}: ${number(point.value)} forecast`,
      `${INTERVAL}: ${limitsOf(point)}`,
    ),
  }));
  if (!ahead.length) return { absent: NO_COSTS };
  const reported = measured(pointsOf(one("reported", { product, mode })), measure);
  const history = reported
    .filter((point) => point.month > about.month - MONTHS_OF_HISTORY)
    .map((point) => ({
      ...point,
      x: monthDate(point.month),
      hover: lines(`${monthName(point.month)}: ${number(point.value)} reported`),
    }));
  const planned = ahead
    .filter((point) => point.month > about.month && (point[`${measure}_with_plan`] ?? null) !== null)
    .map(({ x, month, [`${measure}_with_plan`]: value }) => ({
      x,
      month,
      value,
      hover: lines(`${monthName(month)}: ${number(value)} with planned sales`),
    }));
  const doubts = (each) => each.product === product && FORECAST_DOUBTS.includes(each.code);
  // Wild limits far ahead must not flatten the bars.
  const top = 4 * Math.max(...[...history, ...ahead, ...planned].map((point) => point.value));
  const cut = top > 0 && ahead.some((point) => point.upper > top);
  const yaxis = axis("", cut ? { range: [0, top] } : { rangemode: "tozero" });
  const marks = recordMarks({ product, mode }, [...history, ...ahead]);
  return {
    traces: [
      trace(history, "Reported", { type: "bar", marker: { color: "#b4bec9" } }),
      trace(ahead, "Forecast", {
        type: "bar",
        marker: { color: "#6fa1cf" },
        error_y: whiskers(ahead),
        cliponaxis: true,
      }),
      trace(planned, "With planned sales", { mode: "lines", line: { color: AMBER, width: 2, dash: "dot" } }),
      marks.trace,
    ],
    // Stacked, so that a month under way shows its reported part under the rest.
    layout: { barmode: "stack", xaxis: monthAxis("", history.length + ahead.length), yaxis, shapes: marks.shapes },
    csv: [
      ...records(reported, { month: monthKey, kind: () => "reported", [measure]: "value", ...WITH_LIMITS }),
      ...records(ahead, { month: monthKey, kind: () => "forecast", [measure]: "value", ...WITH_LIMITS }),
      ...records(planned, { month: monthKey, kind: () => "with planned sales", [measure]: "value", ...WITH_LIMITS }),
    ],
    notes: findings({ product, mode }, doubts),
    caption: [
      ...reserveSentences({ product, mode }, measure),
      cut && "Some whiskers run past the top of the chart.",
    ],
  };
}

function accruals({ product, mode }) {
  const series = one("accruals", { product, mode });
  if (!series) return { absent: one("reserves", { product, mode }) ? NO_COSTS : whyNoForecast({ product, mode }) };
  const points = pointsOf(series).map((point) => ({
    ...point,
    x: monthDate(point.month),
    hover: lines(
      `${point.next_unit ? "The next unit" : `${monthName(point.month)} batch`}: ${money(point.value)}`,
      `${INTERVAL}: ${limitsOf(point)}`,
      !point.next_unit && `Paid so far: ${number(point.paid)}`,
    ),
  }));
  const [built, next] = [0, 1].map((wanted) => points.filter((point) => point.next_unit === wanted));
  const paid = built.map(({ x, paid: value }) => ({ x, value }));
  const top = 3 * Math.max(...points.map((point) => point.value));
  const cut = top > 0 && points.some((point) => point.upper > top);
  return {
    traces: [
      band(built, INTERVAL, BAND),
      trace(paid, "Paid so far", { mode: "lines", line: { color: GREY, width: 1.5 } }),
      trace(built, "Paid and still to come", { mode: "lines+markers", line: { color: BLUE, width: 2 }, marker: { size: 4 } }),
      trace(next, "Next unit", { mode: "markers", marker: { color: INK, size: 9, symbol: "diamond" }, error_y: whiskers(next) }),
    ],
    layout: {
      xaxis: monthAxis(BATCH_TITLES[series.batch_by], points.length),
      yaxis: axis("", cut ? { range: [0, top] } : { rangemode: "tozero" }),
    },
    csv: records(points, { batch: monthKey, ...named("next_unit", "paid"), "cost per unit": "value", ...WITH_LIMITS }),
    caption: next.map((point) => `Accrue ${money(point.value, like(point.value))} for the next unit built (${limitsOf(point)}).`),
  };
}

function backtests({ product, mode }) {
  const rows = pointsOf(one("backtests", { product, mode }));
  if (!rows.length) return { absent: "There is no forecast from earlier records to compare with what followed." };
  const measures = rows.some((row) => row.cost !== null) ? ["claims", "cost"] : ["claims"];
  const outcome = (row, name) => {
    const missed = row[`${name}_within`] === 0 ? [element("span", "tag error", "Outside"), " "] : [];
    return element("span", "", ...missed, whole(row[`actual_${name}`]));
  };
  const columns = [
    ["Forecast from", "wrap", (row) => `${monthName(row.month)}, for ${row.months} months`],
    ...measures.flatMap((name) => [
      [name === "cost" ? priced("Cost") : "Claims", "n", (row) => whole(row[name])],
      [INTERVAL, "limits", (row) => range(row[`${name}_lower`], row[`${name}_upper`], whole)],
      ["Outcome", "n", (row) => outcome(row, name)],
    ]),
  ];
  const numbers = measures.flatMap((name) => [name, `${name}_lower`, `${name}_upper`, `actual_${name}`]);
  return {
    table: table(columns, rows),
    csv: records(rows, { from: monthKey, ...named("months", ...numbers) }),
    caption: ["Each uses only what was on file then, and is set against what the units then sold went on to report."],
  };
}

function track({ product, mode }, variant) {
  const months = Number(variant);
  const points = pointsOf(one("track", { product, mode, months_ahead: months })).map((point) => ({
    ...point,
    x: monthDate(point.month),
    hover: lines(
      `${monthName(point.month)}: ${whole(point.actual)} reported`,
      `Forecast: ${number(point.value)} (${limitsOf(point)})`,
    ),
  }));
  if (!points.length) {
    const age = months === 1 ? "a month" : `${months} months`;
    return { absent: `No forecast for this selection was published ${age} ahead.` };
  }
  const outcomes = (within) =>
    points.filter((point) => point.within === within).map((point) => ({ ...point, value: point.actual }));
  const total = (name) => whole(sum(points.map((point) => point[name])));
  const marks = recordMarks({ product, mode }, points);
  return {
    traces: [
      band(points, INTERVAL, BAND),
      trace(points, "Forecast", { mode: "lines+markers", line: { color: BLUE, width: 2 }, marker: { size: 4 } }),
      trace(outcomes(1), "Outcome", { mode: "markers", marker: { color: INK, size: 8 } }),
      trace(outcomes(0), "Outside", { mode: "markers", marker: { color: RED, size: 10, symbol: "diamond" } }),
      marks.trace,
    ],
    layout: { xaxis: monthAxis("", points.at(-1).month - points[0].month), yaxis: axis("", { rangemode: "tozero" }), shapes: marks.shapes },
    csv: records(points, { month: monthKey, forecast: "value", ...WITH_LIMITS, reported: "actual" }),
    caption: [
      `The interval held in ${outcomes(1).length} of ${points.length} ${points.length > 1 ? "months" : "month"}.`,
      `In all, ${total("value")} claims were forecast and ${total("actual")} came from the units then sold.`,
    ],
  };
}
