-- The reserve of all products and modes.
SELECT claims, claims_lower, claims_upper, cost, cost_lower, cost_upper, last_month, to_end_of_warranty
FROM reserves
WHERE as_of = $as_of AND product = '(all)' AND mode = '(all)';
