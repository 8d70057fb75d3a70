SELECT
    product, mode, scale, usage_class,
    any_value(rate_from) AS rate_from, finite(any_value(rate_to)) AS rate_to, rough(any_value(share)) AS share,
    list(shown(t, scale)) AS t, list(rough(cdf)) AS value, list(reliable::INTEGER) AS reliable
FROM usage_class_curves SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of
GROUP BY ALL
