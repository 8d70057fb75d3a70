SELECT product, inflation
FROM reserves
WHERE as_of = $as_of AND mode = '(all)' AND inflation IS NOT NULL
ORDER BY product <> '(all)', product;
