-- Shares rather than heights, so that every distribution can be drawn on one paper. The distributions
-- share their points, which only the first carries. All three lists rise with life, so sorting aligns them.
SELECT
    product, mode, scale, distribution,
    distribution = min(distribution) OVER (PARTITION BY product, mode, scale) AS has_points,
    CASE WHEN has_points THEN list_sort(list(short(life(exp(x), scale)))) END AS life,
    CASE WHEN has_points THEN list_sort(list(rough(cdf))) END AS observed,
    list_sort(list(rough(fitted_cdf))) AS fitted,
    -- Limits need not rise with life.
    CASE WHEN distribution = 'weibull' THEN list([rough(fitted_lower), rough(fitted_upper)] ORDER BY x) END AS bounds
FROM probability_plots SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of
GROUP BY product, mode, scale, distribution
