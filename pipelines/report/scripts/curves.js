// First-failure curves, and claims and cost per unit.

const UNRELIABLE = "Unreliable: few units have got this far";
const TOO_LARGE = "To keep this file small, segments are shown for all modes together.";
// For a month published before there were joint curves. Its diagnostics say the same, but send the reader to tables of the database.
const WRONG_SCALE = {
  age: "Age drives these failures, so this curve depends on how long units have served. Read the curve by age.",
  usage:
    "Usage drives these failures, so this curve is too low where heavy users have left the warranty. " +
    "Read the curve by usage.",
  both:
    "Both age and usage drive these failures, so this curve is distorted. " +
    "Read the claims per 100 units, or the usage classes.",
};

function leftOutForSize({ segment, mode }) {
  return !about.modes_by_segment && segment !== ALL && mode !== ALL;
}

/** `writerLike` gives the function that writes a value and its limits. */
function bandedPoints(points, limit, scale, writerLike) {
  return points.map((point) => ({
    ...point,
    x: point.t,
    firm: point.reliable && point.t <= limit,
    hover: lines(
      `${writerLike(point.value)(point.value)} by ${amount(point.t, scale)}`,
      `${INTERVAL}: ${range(point.lower, point.upper, writerLike(point.value || point.upper))}`,
      !point.reliable && UNRELIABLE,
      point.extrapolated > 0 && `${whole(100 * point.extrapolated)}% of it is extrapolated`,
      point.t > limit && "Not all products are covered this far",
    ),
  }));
}

/** The last point that can be relied on, in a sentence. */
function lastReading(points, scale, writerLike, what) {
  const last = points.findLast((point) => point.firm);
  if (!last) return "No point of this curve can be relied on.";
  const write = writerLike(last.value || last.upper);
  const limits = range(last.lower, last.upper, write);
  return `${write(last.value)} ${what} by ${amount(last.t, scale)} (${limits}).`;
}

function estimateLine(points) {
  const doubt = points.every((point) => point.reliable) ? "" : "Unreliable";
  return firmAndDoubtful(points, BLUE, "Estimate", doubt);
}

/** The limits that an exact survey would leave: the same logit interval, with the remaining variance. */
function withoutSurvey(point) {
  const logit = (share) => Math.log(share / (1 - share));
  const kept = Math.sqrt(1 - (point.survey_share ?? 0));
  const narrowed = (limit) => {
    const odds = logit(point.value) + kept * (logit(limit) - logit(point.value));
    return Number.isFinite(odds) ? 1 / (1 + Math.exp(-odds)) : limit;
  };
  return { ...point, lower: narrowed(point.lower), upper: narrowed(point.upper) };
}

function surveySentence(points) {
  const last = points.findLast((point) => point.firm);
  if (!last?.survey_share) return "";
  const exact = withoutSurvey(last);
  const share = 1 - (exact.upper - exact.lower) / (last.upper - last.lower);
  return `The survey accounts for ${share < 0.01 ? "under 1" : whole(share * 100)}% of the band's width there.`;
}

function wrongScaleNotes({ product, mode }, scale) {
  const finding = one("diagnostics", { product, mode, code: "wrong_scale", severity: "warning" });
  const verdict = one("verdicts", { product, mode })?.verdict;
  const concerned = verdict !== scale && (scale === "usage" || productNamed(product).usage_limited);
  return finding && concerned ? [WRONG_SCALE[verdict] ?? finding.message] : [];
}

/** Only the earlier units have grown old, so after a change a curve describes neither them nor the later ones. */
function qualitySentence({ product, mode }) {
  const changed = data.quality_changes.some((each) => related(each, { product, mode }));
  return changed && "Quality has changed between months of production, and the far end of the curve leans towards the earlier units.";
}

function lifeTable(lives, scale) {
  const columns = [
    ["Life", "", (life) => `B${whole(100 * life.fraction)}`],
    [capital(about.units[scale]), "n", (life) => like(life.t)(life.t)],
    [INTERVAL, "limits", (life) => range(life.lower, life.upper, like(life.t))],
    ["Extrapolated", "n soft", (life) => `${whole(100 * life.extrapolated)}%`],
  ];
  return table(columns, lives);
}

function curve(view, scale) {
  if (leftOutForSize(view)) return { absent: `${TOO_LARGE} ${restOf("curves")}` };
  const series = one("curves", { ...view, scale });
  // A joint curve describes every product, also past its limits.
  const limit = series?.joint ? Infinity : pooledLimit(view.product, scale);
  const points = bandedPoints(pointsOf(series), limit, scale, percentLike);
  if (!points.length) return { absent: whyNoCurve(view, scale) };
  const surveyed = points.some((point) => point.survey_share > 0);
  const bands = surveyed
    ? [band(points, "Survey's part of the band", "#9fd0bd"), band(points.map(withoutSurvey), "Other uncertainty", BAND)]
    : [band(points, INTERVAL, BAND)];
  const past = pastPooledLimit(view.product, scale, series.joint ? 0 : points.at(-1).t);
  const lives = pointsOf(one("lives", { ...view, scale }));
  const extrapolated = points.findLast((point) => point.firm)?.extrapolated;
  const capped = all("diagnostics", { product: view.product, mode: view.mode, code: "estimate_above_one" });
  const subject = `The ${scale} curve${view.segment === ALL ? "" : ` of ${view.segment}`} passed`;
  return {
    traces: [...bands, ...estimateLine(points)],
    layout: { xaxis: scaleAxis(scale), yaxis: { ...shareAxis(), ...rangeOf(points) }, shapes: past.shapes },
    csv: records(points, { [scaleTitle(scale)]: "t", "share failed": "value", ...WITH_LIMITS, reliable: "reliable" }),
    notes: [
      ...(series.joint ? [] : wrongScaleNotes(view, scale)),
      ...capped.map((each) => each.message).filter((message) => !series.joint && message.startsWith(subject)),
      // The products that a pooled curve leaves out.
      ...findings(view, (each) => each.mode === ALL && each.product !== ALL && saysNoCurve(each, scale)),
    ],
    table: lives.length ? lifeTable(lives, scale) : "",
    caption: [
      lastReading(points, scale, percentLike, "fail"),
      extrapolated > 0 && `${whole(100 * extrapolated)}% of that is extrapolated.`,
      surveySentence(points),
      series.joint && "This is the joint curve, which takes each mode on its own scale of age and usage.",
      past.caption,
      qualitySentence(view),
    ],
  };
}

function rate(view, measure) {
  if (leftOutForSize(view)) return { absent: `${TOO_LARGE} ${restOf("claim_rates")}` };
  const series = one("rates", view);
  if (!series) return { absent: "No unit of this selection has been in service long enough." };
  const points = bandedPoints(measured(pointsOf(series), measure), pooledLimit(view.product, "age"), "age", like);
  if (!points.length) return { absent: NO_COSTS };
  const past = pastPooledLimit(view.product, "age", points.at(-1).t);
  const what = measure === "cost" ? `${about.currency ?? "paid"} a unit` : "claims per 100 units";
  return {
    traces: [band(points, INTERVAL, BAND), ...estimateLine(points)],
    layout: {
      xaxis: scaleAxis("age"),
      yaxis: axis("", { rangemode: "tozero", ...rangeOf(points) }),
      shapes: past.shapes,
    },
    csv: records(points, { [scaleTitle("age")]: "t", [what]: "value", ...WITH_LIMITS, reliable: "reliable" }),
    caption: [lastReading(points, "age", like, what), past.caption],
  };
}
