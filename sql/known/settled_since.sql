-- The rows of the claims in were_open that have been denied, or paid after $as_of and by $today.
SELECT file::INTEGER AS file, line::INTEGER AS line, were_open.cost AS cost_then
FROM claims_rows
JOIN were_open ON were_open.key = coalesce(split_part(claim_id, chr(31), 1), unit_id || ' ' || failure_date)
WHERE recovery IS NULL
QUALIFY bool_or(
    excluded OR (payment_date > $as_of AND payment_date <= $today) OR (claims_rows.cost = 0 AND payment_date IS NULL)
) OVER (PARTITION BY were_open.key);
