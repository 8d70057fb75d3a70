-- As for the sales.
SELECT
    part,
    claim_known_on(failure_date, report_date) AS day,
    count(*) FILTER (problem IS NULL),
    bit_xor(CASE WHEN NOT $digests THEN 0 ELSE hash(hash(
        line, unit, cased_unit, cased_claim, quantity, sale_date, failure_date, report_date, usage, cost,
        md5_number(concat(
            claim_id, chr(0), product, chr(0), mode, chr(0), segments, chr(0), where_values,
            chr(1) || current_mode, chr(2) || mode_parents, chr(3) || claim_factors, chr(4) || text,
            chr(5) || cost_currency, chr(6) || recovery
        )),
        md5_number(problem), md5_number(note)
    )) END)
FROM rows
GROUP BY part, day
UNION ALL
-- A payment becomes known on its own day, and leaves the months before it alone.
SELECT part, greatest(payment_date, claim_known_on(failure_date, report_date)) AS day, 0, bit_xor(hash(hash(line, payment_date)))
FROM rows
WHERE $digests AND payment_date IS NOT NULL
GROUP BY part, day;
