-- The whole fleet's figures of an earlier month, and then of this one.
WITH sides (place, month, published) AS (
    VALUES (0, date_trunc('month', $since::DATE), $earlier::DATE), (1, date_trunc('month', $as_of::DATE), $as_of::DATE)
), flows AS (
    -- As known now, for both months.
    SELECT
        place, coalesce(sum(claims) FILTER (r.month = sides.month), 0) AS reported,
        CASE WHEN count(cost) > 0 THEN coalesce(sum(cost) FILTER (r.month = sides.month), 0) END AS paid
    FROM sides, reported_claims AS r
    WHERE as_of = $as_of AND product = '(all)' AND mode = '(all)'
    GROUP BY place
)
SELECT flows.reported, flows.paid, r.units, r.claims, r.cost, 100 * c.claims_per_unit AS rate
FROM sides
LEFT JOIN flows USING (place)
LEFT JOIN reserves AS r ON r.as_of = published AND r.product = '(all)' AND r.mode = '(all)'
LEFT JOIN accruals AS c ON c.as_of = published AND c.product = '(all)' AND c.mode = '(all)' AND c.next_unit
ORDER BY place
