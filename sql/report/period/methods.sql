SELECT product, map(list(method), list(cost)) AS costs
FROM reserve_methods
WHERE as_of = $as_of
GROUP BY product
ORDER BY product <> '(all)', product;
