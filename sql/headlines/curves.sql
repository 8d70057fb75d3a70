-- For each product and scale, the last reliable point of the any-mode curve, or its last point if none is.
WITH points AS (
    FROM curves WHERE as_of = $as_of AND segment = '(all)' AND mode = '(all)' AND estimator = 'moment'
), shared_range AS (
    SELECT scale, min(t) AS last_t FROM (SELECT scale, product, max(t) AS t FROM points GROUP BY ALL) GROUP BY ALL
)
SELECT product, t, unit, cdf, lower, upper, reliable
FROM points JOIN shared_range USING (scale)
-- Past one product's limit, the pooled curve no longer describes them all.
WHERE product <> '(all)' OR t <= last_t OR NOT EXISTS (
    FROM diagnostics WHERE as_of = $as_of AND code = 'limits_differ'
)
QUALIFY row_number() OVER (PARTITION BY product, scale ORDER BY reliable DESC, t DESC) = 1
ORDER BY product = '(all)' DESC, product, scale;
