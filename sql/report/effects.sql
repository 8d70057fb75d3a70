-- What concerns every product or mode first, then the largest effects.
SELECT product, mode, description, count(*) OVER () AS found
FROM forecast_effects
WHERE as_of = $as_of
ORDER BY product <> '(all)', mode <> '(all)', abs(ln(greatest(ratio, 1e-9))) DESC, product, mode, description
LIMIT 100
