// The probability plot, and the best fit carried beyond the data.

const FIT_COLOURS = [BLUE, AMBER, "#3d8f73", "#8760a8", RED, GREY];
const PAPER_SHARES = [1e-7, 1e-6, 1e-5, 1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99];

function weibullHeight(share) {
  return share > 0 && share < 1 ? Math.log(-Math.log1p(-share)) : null;
}

function whyNoFit({ product, mode }, scale) {
  if (!one("curves", { product, segment: ALL, mode, scale })) return whyNoCurve({ product, mode }, scale);
  const note = pointsOf(one("fits", { product, mode, scale })).find((fit) => fit.note)?.note;
  if (note) return `No distribution could be fitted. ${sentence(note)}`;
  return data.fits.length ? "No distribution was fitted to this selection." : NOT_PUBLISHED;
}

function fitTable(fits) {
  const b10 = (fit) => (fit.b10 === null ? "–" : `${number(fit.b10)}${fit.b10_extrapolated ? "*" : ""}`);
  const limits = (fit) => (fit.b10_lower === null ? "" : limitsOf(fit, "b10"));
  const columns = [
    ["Fit", "", (fit) => capital(fit.distribution)],
    ["AIC gap", "n", (fit) => (fit.aic === null ? "–" : (fit.aic - fits[0].aic).toFixed(1))],
    ["Shape", "n", (fit) => number(fit.shape)],
    ["Scale", "n", (fit) => number(fit.scale_parameter)],
    ["B10", "n", b10],
    [INTERVAL, "limits", limits],
  ];
  return table(columns, fits);
}

function weibullSentence(fits, scale) {
  const fit = fits.find((each) => each.distribution === "weibull" && each.shape !== null);
  if (!fit) return "";
  const limits = (name) => limitsOf(fit, name);
  const life = amount(fit.scale_parameter, scale);
  return `Weibull shape β ${number(fit.shape)} (${limits("shape")}), scale η ${life} (${limits("scale_parameter")}).`;
}

function weibullBounds(found, lives) {
  const limits = found.find((series) => series.bounds)?.bounds ?? [];
  const points = limits.map(([lower, upper], index) => ({
    x: lives[index],
    lower: weibullHeight(lower),
    upper: weibullHeight(upper),
  }));
  return band(points, `Weibull's ${INTERVAL}`, BAND);
}

function paper({ product, mode }, scale) {
  const found = all("probability_plots", { product, mode, scale });
  if (!found.length) return { absent: whyNoFit({ product, mode }, scale) };
  const fits = pointsOf(one("fits", { product, mode, scale }));
  const { life: lives, observed: shares } = found.find((series) => series.has_points);
  // A point's life runs to the end of its tick, a little past the limit.
  const firmTo = pooledLimit(product, scale) + (scale === "age" ? 1 : 0);
  const observed = lives.map((x, index) => ({
    x,
    value: weibullHeight(shares[index]),
    hover: lines(`${percent(shares[index])} by ${amount(x, scale)}`),
  }));
  const dots = (name, firm, color) => {
    const marker = { color, size: 6, line: { color: INK, width: 1 } };
    return trace(observed.filter((point) => point.x <= firmTo === firm), name, { mode: "markers", marker });
  };
  const fitted = found.map((series, index) => {
    const points = lives.map((x, point) => ({ x, value: weibullHeight(series.fitted[point]) }));
    const best = series.distribution === fits[0].distribution;
    const line = { color: FIT_COLOURS[(found.length - 1 - index) % FIT_COLOURS.length], width: best ? 2.5 : 1.2 };
    return trace(points, capital(series.distribution), { mode: "lines", line, cliponaxis: true });
  });
  const heights = observed.map((point) => point.value);
  const [low, high] = [Math.min(...heights) - 0.7, Math.max(...heights) + 0.7];
  const span = lives.at(-1) / lives[0];
  const ticks = span > 100 ? { dtick: 1 } : span > 5 ? { dtick: "D2" } : {};
  const across = [lives[0] / 1.15, lives.at(-1) * 1.15].map(Math.log10);
  const doubts = fits.filter((fit) => fit.note);
  return {
    traces: [weibullBounds(found, lives), ...fitted, dots("Observed", true, INK), dots("", false, "#fff")],
    layout: {
      xaxis: axis(scaleTitle(scale), { type: "log", showline: true, minorloglabels: "complete", range: across, ...ticks }),
      yaxis: axis("", {
        range: [low, high],
        tickvals: PAPER_SHARES.map(weibullHeight),
        ticktext: PAPER_SHARES.map((share) => plain(`${+(share * 100).toPrecision(2)}%`)),
      }),
    },
    table: fitTable(fits),
    csv: records([...lives.keys()], {
      [scaleTitle(scale)]: (index) => lives[index],
      "share failed": (index) => shares[index],
      ...Object.fromEntries(found.map((series) => [series.distribution, (index) => series.fitted[index]])),
    }),
    notes: fits[0].note ? ["Even the best fit cannot be relied on, nor can its B10."] : [],
    caption: [
      weibullSentence(fits, scale),
      `B10 is the life by which 10% fail, in ${about.units[scale]}.`,
      observed.some((point) => point.x > firmTo) && "Open points rest on only some products.",
      fits.some((fit) => fit.b10_extrapolated) && "*\u00a0Beyond the data.",
      ...[...new Set(doubts.map((fit) => fit.note))].map((note) => {
        const names = doubts.filter((fit) => fit.note === note).map((fit) => fit.distribution);
        return sentence(`${names.map(capital).join(", ")}: ${note}`);
      }),
    ],
  };
}

function beyond({ product, mode }, scale) {
  const series = one("fitted", { product, mode, scale });
  if (!series) return { absent: whyNoFit({ product, mode }, scale) };
  const points = pointsOf(series).map((point) => ({
    ...point,
    x: point.t,
    firm: !point.extrapolated,
    hover: lines(
      `${percent(point.value)} by ${amount(point.t, scale)}`,
      `${INTERVAL}: ${range(point.lower, point.upper, percentLike(point.value))}`,
      point.extrapolated && "Extrapolated",
    ),
  }));
  const plotted = one("probability_plots", { product, mode, scale, has_points: true });
  const observed = (plotted?.life ?? []).map((x, index) => ({ x, value: plotted.observed[index] }));
  const name = capital(series.distribution);
  const { note } = pointsOf(one("fits", { product, mode, scale }))[0];
  const past = pastPooledLimit(product, scale, Math.floor(observed.at(-1)?.x ?? 0));
  return {
    traces: [
      band(points, "", BAND),
      ...firmAndDoubtful(points, series.trusted ? BLUE : GREY, name, "Extrapolated", 0),
      trace(observed, "Observed", { mode: "markers", marker: { color: INK, size: 5 } }),
    ],
    layout: { xaxis: scaleAxis(scale), yaxis: shareAxis(), shapes: past.shapes },
    csv: records(points, { [scaleTitle(scale)]: "t", "share failed": "value", ...WITH_LIMITS, ...named("extrapolated") }),
    notes: [
      ...(series.trusted ? [] : [`Do not rely on this fit. ${sentence(note ?? "it is marked as unreliable")}`]),
      ...wrongScaleNotes({ product, mode }, scale),
    ],
    caption: [`${name} has the lowest AIC of the distributions tried.`, past.caption],
  };
}
