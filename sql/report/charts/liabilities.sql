SELECT * EXCLUDE (as_of, open_as_billed, paid_to_date, units_sold, currency) REPLACE (
    round(finite(total_lower), 2) AS total_lower, round(finite(total_upper), 2) AS total_upper
)
FROM liabilities
WHERE as_of = $as_of
