SELECT
    product, mode, claims, claims_lower, claims_upper, cost, cost_lower, cost_upper,
    short(extrapolated_share) AS extrapolated_share, month_number(last_month) AS last_month, to_end_of_warranty
FROM reserves
WHERE as_of = $as_of AND claims IS NOT NULL
