-- Shares rather than heights, so that every distribution can be drawn on one paper.
SELECT
    product, mode, scale, distribution,
    list(short(exp(x))) AS life, list(short(cdf)) AS observed, list(short(fitted_cdf)) AS fitted
FROM probability_plots
WHERE as_of = $as_of
GROUP BY ALL
