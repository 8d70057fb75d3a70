-- Claims as known on $as_of, each beside its unit's sales row where there is one.
SELECT
    c.file, c.line, c.unit, c.quantity, c.failure_date, c.report_date, c.usage, c.mode,
    c.cost / greatest(c.quantity, 1) AS cost, -- A row's cost is that of all its claims.
    c.problem, c.note, c.conflicts,
    u.unit IS NOT NULL AS linked,
    CASE WHEN linked THEN u.product ELSE c.product END AS product,
    CASE WHEN linked THEN u.segments ELSE c.segments END AS segments,
    u.production_date,
    CASE WHEN u.sale_date <= $as_of THEN u.sale_date END AS sale_date,
    c.sale_date AS stated_sale_date,
    coalesce(c.superseded_on <= $as_of, false) AS superseded,
    coalesce(c.recurs_on <= $as_of, false) AS recurs
FROM claims AS c
LEFT JOIN (
    FROM claimed_units WHERE known_on <= $as_of AND coalesce(superseded_on > $as_of, true)
) AS u ON u.unit = c.unit
WHERE c.known_on <= $as_of;
