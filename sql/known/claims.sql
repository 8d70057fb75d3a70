-- Claims as known on $as_of, each beside its unit's sales row where there is one.
SELECT
    c.file, c.line, c.unit, c.quantity, c.failure_date, c.usage, c.mode,
    c.unit_id, split_part(c.claim_id, chr(31), 1) AS claim_id, -- Without the hash of its case.
    coalesce(first_reported, c.report_date) AS report_date,
    c.cost AS amount, -- Of all the claims that the row stands for.
    claim_known_on(c.failure_date, c.report_date) AS known_on,
    c.problem, c.excluded, c.note, v.claim,
    coalesce(same_day_repeat, false) AS same_day_repeat,
    coalesce(conflicts, false) AS conflicts,
    u.unit IS NOT NULL AS linked,
    CASE WHEN u.quantity > 1 THEN u.quantity::UINTEGER END AS order_quantity,
    CASE WHEN linked THEN u.product ELSE c.product END AS product,
    CASE WHEN linked THEN u.segments ELSE c.segments END AS segments,
    CASE WHEN linked THEN u.where_values ELSE c.where_values END AS where_values,
    u.production_date, u.warranty_end_date,
    CASE WHEN u.removal_date <= $as_of THEN u.removal_date END AS removal_date,
    CASE WHEN u.sale_date <= $as_of THEN u.sale_date END AS sale_date,
    c.sale_date AS stated_sale_date,
    coalesce(recurs_on <= $as_of, false) AS recurs,
    coalesce(v.superseded_on <= $as_of, false) OR ($replace_claims AND recurs) AS superseded
FROM claims_rows AS c
LEFT JOIN claim_versions AS v USING (file, line)
LEFT JOIN recurring_claims USING (file, line, failure_date)
LEFT JOIN (
    FROM claimed_units
    WHERE NOT excluded AND sale_known_on(sale_date, production_date, $estimate) <= $as_of
        AND coalesce(superseded_on > $as_of, true)
) AS u ON u.unit = c.unit
WHERE claim_known_on(c.failure_date, c.report_date) <= $as_of;
