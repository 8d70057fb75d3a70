-- The last five years of sales. The workbook has them all.
SELECT product, month_number(sale_month) AS month, round(units) AS units, returns
FROM nevada SEMI JOIN charted_products USING (product)
WHERE as_of = $as_of AND month_number(sale_month) > month_number(as_of) - 60
