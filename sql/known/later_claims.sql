-- The claims rows that do not exist yet on $as_of, and the cost of all rows, by currency.
SELECT
    cost_currency AS currency,
    count(*) FILTER (later) AS later_rows,
    coalesce(fsum(cost) FILTER (later), 0) AS later_cost,
    coalesce(fsum(cost), 0) AS cost
FROM (
    SELECT cost_currency, cost, claim_known_on(failure_date, report_date) > $as_of OR settled_on > $as_of AS later
    FROM claims_rows LEFT JOIN (FROM claim_versions WHERE settled_on IS NOT NULL) USING (file, line)
)
GROUP BY ALL
ORDER BY ALL;
