WITH months AS (
    SELECT product, mode, month, sum(claims)::BIGINT AS claims, sum(cost) AS cost
    FROM reported_claims
    WHERE as_of = $as_of AND (product, mode) IN (FROM charted)
    GROUP BY ALL
)
SELECT
    product, mode, sum(claims)::BIGINT AS all_claims, round(sum(cost), 2) AS all_cost,
    list(month_number(month)) AS month, list(claims) AS claims, list(round(cost, 2)) AS cost
FROM months
GROUP BY ALL
