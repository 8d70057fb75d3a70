-- For each product and scale, the last reliable point of the any-mode curve, or its last point if none is, and its B10.
WITH any_mode AS (
    FROM curves WHERE as_of = $as_of AND segment = '(all)' AND mode = '(all)'
), points AS (
    SELECT product, scale, t, cdf, lower, upper, reliable
    FROM best_curves('any_mode', $as_of)
    WHERE product <> '(all)' OR coalesce(t <= if(scale = 'age', $pooled_age::DOUBLE, $pooled_usage::DOUBLE), true)
    QUALIFY row_number() OVER (PARTITION BY product, scale ORDER BY reliable DESC, t DESC) = 1
), b10 AS (
    SELECT product, scale, life(t, scale) AS b10, extrapolated_share > 0.5 AS b10_extrapolated
    FROM best_lives('any_mode', $as_of)
    WHERE life = 'B10'
)
FROM points LEFT JOIN b10 USING (product, scale)
ORDER BY product = '(all)' DESC, product, scale
