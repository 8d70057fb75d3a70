-- As for the sales.
SELECT
    part,
    claim_known_on(failure_date, report_date) AS day,
    count(*) FILTER (problem IS NULL),
    bit_xor(CASE WHEN NOT $digests THEN 0 ELSE hash(hash(
        line, unit, cased_unit, cased_claim, quantity, sale_date, failure_date, report_date, usage, cost,
        md5_number(concat(
            claim_id, chr(0), product, chr(0), mode, chr(0), segments, chr(0), where_values,
            chr(1) || current_mode, chr(2) || mode_parents, chr(3) || claim_factors, chr(4) || text
        )),
        md5_number(problem), md5_number(note)
    )) END)
FROM rows
GROUP BY part, day;
