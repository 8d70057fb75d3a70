SELECT
    product, mode, scale,
    list(coalesce(aic_rank, 1000)) AS rank, list(distribution) AS distribution, list(short(shape)) AS shape,
    list(short(b10)) AS b10, list(short(b10_lower)) AS b10_lower, list(short(b10_upper)) AS b10_upper,
    list(b10_extrapolated::INTEGER) AS b10_extrapolated, list(round(finite(aic), 2)) AS aic, list(note) AS note
FROM fits
WHERE as_of = $as_of
GROUP BY ALL
