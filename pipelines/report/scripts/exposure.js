// Usage classes, and the censoring distributions.

function className({ usage_class: rank, rate_from: from, rate_to: to }, count) {
  if (from === null) return rank === 1 ? "Lightest" : rank === count ? "Heaviest" : `Class ${rank}`;
  if (to === null) return `${number(from)} and over`;
  return from ? `${number(from)} to ${number(to)}` : `Under ${number(to)}`;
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
      found[0].rate_from === null ? "Each product has its own classes." : `Classes are in ${about.units.usage} a year.`,
      curves.flat().some((point) => !point.reliable) && "Dotted stretches are unreliable.",
      past.caption,
    ],
  };
}

function censoring({ product, segment }, scale) {
  const found = all("censoring", { product, segment, scale });
  if (!found.length) return { absent: whyNoCurve({ product, mode: ALL }, scale) };
  const strata = found.filter((series) => series.stratum !== ALL).sort((a, b) => (a.stratum < b.stratum ? -1 : 1));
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
  };
}
