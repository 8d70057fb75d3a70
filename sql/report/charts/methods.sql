SELECT product, method, round(cost, 2) AS cost
FROM reserve_methods SEMI JOIN charted_products USING (product)
WHERE as_of = $as_of AND isfinite(cost)
