-- The last five years of sales.
SELECT product, month_number(sale_month) AS month, round(units) AS units, returns, count(*) OVER (PARTITION BY product) AS months
FROM nevada SEMI JOIN charted_products USING (product)
WHERE as_of = $as_of
QUALIFY month_number(sale_month) > month_number(as_of) - 60
