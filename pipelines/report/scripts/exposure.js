// Usage classes, the censoring distributions, and what a larger survey would give.

const MOST_STRATA = 10;

function className({ usage_class: rank, rate_from: from, rate_to: to }, count) {
  if (from === null) return rank === 1 ? "Lightest" : rank === count ? "Heaviest" : `Class ${rank}`;
  if (to === null) return `${number(from)} and over`;
  return from ? `${number(from)} to ${number(to)}` : `Under ${number(to)}`;
}

function scaleSentence(scale) {
  if (!scale || scale.beta === null) return "";
  return `From 0 for age to 1 for usage, this mode is at ${fixed(2)(scale.beta)} (${limitsOf(scale, "beta", fixed(2))}).`;
}

function classes({ product, mode }, scale) {
  const found = all("classes", { product, mode, scale }).sort((a, b) => a.usage_class - b.usage_class);
  if (!found.length) return { absent: whyNoCurve({ product, mode }, "usage") };
  const count = found.at(-1).usage_class;
  const limit = pooledLimit(product, scale);
  const curves = found.map((series) =>
    pointsOf(series).map((point) => ({
      ...point,
      x: point.t,
      firm: point.reliable && point.t <= limit,
      hover: lines(
        `${className(series, count)}: ${percent(series.share)} of units`,
        `${percent(point.value)} by ${amount(point.t, scale)}`,
        !point.reliable && UNRELIABLE,
      ),
    })),
  );
  if (curves.flat().every((point) => !point.value)) return { absent: "There are no claims to compare yet." };
  const past = pastPooledLimit(product, scale, Math.max(...curves.flat().map((point) => point.t)));
  return {
    traces: found.flatMap((series, index) =>
      firmAndDoubtful(curves[index], shade(series.usage_class - 1, count), className(series, count), "", 3),
    ),
    layout: { xaxis: scaleAxis(scale), yaxis: shareAxis(), shapes: past.shapes },
    csv: found.flatMap((series, index) =>
      records(curves[index], { class: () => className(series, count), [scaleTitle(scale)]: "t", "share failed": "value" }),
    ),
    caption: [
      scale === "age" && one("verdicts", { product, mode })?.message,
      scale === "usage" && scaleSentence(one("scales", { product, mode })),
      found[0].rate_from === null ? "Each product has its own classes." : `Classes are in ${about.units.usage} a year.`,
      curves.flat().some((point) => !point.reliable) && "Dotted stretches are unreliable.",
      past.caption,
    ],
  };
}

function censoring({ product, segment }, scale) {
  const found = all("censoring", { product, segment, scale });
  if (!found.length) return { absent: whyNoCurve({ product, mode: ALL }, scale) };
  const periods = found.filter((series) => series.stratum !== ALL).sort((a, b) => (a.stratum < b.stratum ? -1 : 1));
  const strata = periods.filter((_, index) => (periods.length - 1 - index) % Math.ceil(periods.length / MOST_STRATA) === 0);
  const line = (series, name, color, width) => {
    const sold = series.stratum === ALL ? "in all" : `sold in ${series.stratum}`;
    const points = pointsOf(series).map((point) => ({
      x: point.t,
      value: point.value,
      hover: lines(`${whole(series.units)} units ${sold}`, `${percent(point.value)} at ${amount(point.t, scale)}`),
    }));
    return trace(points, name, { mode: points.length > 1 ? "lines" : "markers", line: { color, width } });
  };
  const nameAt = (index) => (index === 0 || index === strata.length - 1 ? `Sold ${strata[index].stratum}` : "");
  return {
    traces: [
      ...strata.map((series, index) => line(series, nameAt(index), shade(index, strata.length), 1)),
      ...found.filter((series) => series.stratum === ALL).map((series) => line(series, "All units", AMBER, 3.5)),
    ],
    layout: { xaxis: scaleAxis(scale), yaxis: { ...shareAxis(), range: [0, 1.02] } },
    csv: found.flatMap((series) =>
      records(pointsOf(series), { sold: () => series.stratum, [scaleTitle(scale)]: "t", "share observed": "value" }),
    ),
    caption: [strata.length > 1 && "Thin lines are a sample of the periods of sale, darker for the newer."],
    lacks: [found[0].strata > found.length && `The CSV too has only a sample. ${restOf("censoring")}`],
  };
}

function surveySize(view) {
  const product = productAmong(data.survey_sizes, view.product);
  const found = all("survey_sizes", { product }).sort((a, b) => a.scale.localeCompare(b.scale));
  if (!found.length) return { absent: "The curves of this product rest on no survey." };
  const sizes = (series, ...kinds) =>
    pointsOf(series)
      .filter((point) => kinds.includes(point.kind))
      .map((point) => ({
        ...point,
        x: point.respondents,
        hover: lines(`${whole(point.respondents)} respondents: within ${percent(point.value)} of the estimate`),
      }));
  const name = (series) => `At ${amount(series.t, series.scale)}`;
  const line = (series, index) =>
    trace(sizes(series, "grid", "current"), name(series), { mode: "lines", line: { color: shade(index, 2), width: 2 } });
  const needed = (series) =>
    sizes(series, "needed").map(({ respondents, value }) =>
      respondents === null
        ? `${name(series)}, no survey gives ±${percent(value)}: the claims allow ±${percent(series.least)} at best.`
        : `${name(series)}, ±${percent(value)} takes ${whole(respondents)} respondents.`,
    );
  const today = found.flatMap((series) => sizes(series, "current"));
  return {
    product,
    traces: [...found.map(line), trace(today, "This survey", { mode: "markers", marker: { color: INK, size: 8 } })],
    layout: { xaxis: axis("Respondents", { type: "log", minorloglabels: "complete", dtick: "D2" }), yaxis: shareAxis() },
    csv: found.flatMap((series) =>
      records(sizes(series, "grid", "current"), { scale: () => series.scale, respondents: "x", "half width": "value" }),
    ),
    caption: ["Half the width of the curve's interval, as a share of the estimate.", ...found.flatMap(needed)],
  };
}
