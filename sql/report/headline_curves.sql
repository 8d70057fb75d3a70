-- For each product and scale, the last reliable point of the any-mode curve, or its last point if none is.
SELECT product, scale, t, cdf, lower, upper, reliable
FROM curves
WHERE as_of = $as_of AND segment = '(all)' AND mode = '(all)' AND estimator = 'moment'
    AND (product <> '(all)' OR coalesce(t <= if(scale = 'age', $pooled_age::DOUBLE, $pooled_usage::DOUBLE), true))
QUALIFY row_number() OVER (PARTITION BY product, scale ORDER BY reliable DESC, t DESC) = 1
ORDER BY product = '(all)' DESC, product, scale
