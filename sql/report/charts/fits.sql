SELECT
    product, mode, scale,
    list(coalesce(aic_rank, 1000)) AS rank, list(distribution) AS distribution,
    list(short(COLUMNS('^shape(_lower|_upper)?$'))),
    list(short(life(COLUMNS('^(b10|scale_parameter)(_lower|_upper)?$'), scale))),
    list(b10_extrapolated::INTEGER) AS b10_extrapolated, list(round(finite(aic), 2)) AS aic, list(note) AS note
FROM fits SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of
GROUP BY product, mode, scale
