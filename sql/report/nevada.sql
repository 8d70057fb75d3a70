SELECT product, sale_month, units, failure_month, claims
FROM monthly_returns
WHERE as_of = $as_of
ORDER BY product <> '(all)', product, sale_month, failure_month
