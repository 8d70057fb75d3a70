SELECT product, mode, month_number(first_month) AS month, description
FROM signals
WHERE as_of = $as_of AND kind = 'records' AND first_month IS NOT NULL
