-- The figures of each listed pair of a product and a mode, at any level, as one series for each node of the products.
WITH broken_down AS (
    SELECT
        node_key(product_level, product) AS product, node_key(mode_level, mode) AS mode,
        product_level NOT IN ('(all)', 'product') OR mode_level NOT IN ('(all)', 'mode') AS is_group,
        mode_level = 'mode' AS is_fine, claims, cost, cost_last_12_months AS recent, cost_previous_12_months AS previous,
        reserve, reserve_lower, reserve_upper
    FROM breakdown
    -- With one product, the nodes above it would only repeat its own.
    WHERE as_of = $as_of AND (product_level = 'product' OR (SELECT count(*) FROM listed WHERE mode = '(all)') <> 2)
), groups AS (
    FROM broken_down WHERE is_group QUALIFY row_number() OVER (ORDER BY is_fine, cost DESC, claims DESC, product, mode) <= $rows
), so_far AS (
    SELECT product, mode, claims, cost, recent, previous FROM broken_down WHERE NOT is_group
    UNION ALL
    -- A month that was stored without a breakdown has the claims by month of report.
    SELECT
        product, mode, sum(claims)::BIGINT, sum(cost),
        sum(cost * (date_diff('month', month, as_of) < 12)::INTEGER),
        sum(cost * (date_diff('month', month, as_of) BETWEEN 12 AND 23)::INTEGER)
    FROM reported_claims ANTI JOIN broken_down USING (product, mode)
    WHERE as_of = $as_of
    GROUP BY ALL
), ahead AS (
    SELECT
        product, mode, units, cost AS reserve, cost_lower AS reserve_lower, cost_upper AS reserve_upper,
        claims AS to_come, claims_lower AS to_come_lower, claims_upper AS to_come_upper, extrapolated_share
    FROM reserves
    WHERE as_of = $as_of
), moved AS (
    SELECT product, mode, opening, new_sales, paid, closing FROM reserve_movements WHERE as_of = $as_of
), next_units AS (
    SELECT
        product, mode, 100 * claims_per_unit AS rate, 100 * claims_per_unit_lower AS rate_lower,
        100 * claims_per_unit_upper AS rate_upper, cost_per_unit AS unit_cost
    FROM accruals
    WHERE as_of = $as_of AND next_unit
), leaves AS (
    SELECT * REPLACE (coalesce(claims, 0) AS claims, coalesce(reserve, if(opening > 0, closing, NULL)) AS reserve)
    FROM so_far FULL JOIN ahead USING (product, mode) FULL JOIN moved USING (product, mode)
    LEFT JOIN next_units USING (product, mode)
    LEFT JOIN (SELECT product, mode, verdict FROM scale_verdicts WHERE as_of = $as_of) USING (product, mode)
), group_sums AS (
    SELECT
        coalesce(products.key, product) AS product, coalesce(modes.key, mode) AS mode,
        sum(COLUMNS('^(units|to_come|opening|new_sales|paid)$'))
    FROM leaves
    LEFT JOIN (FROM under WHERE side = 'product') AS products ON products.leaf = product
    LEFT JOIN (FROM under WHERE side = 'mode') AS modes ON modes.leaf = mode
    GROUP BY 1, 2
), nodes AS (
    SELECT *, row_number() OVER (PARTITION BY product ORDER BY cost DESC NULLS LAST, claims DESC NULLS LAST, mode) AS place
    FROM (
        -- A mode that has gone since the month before is in no list, but its opening reserve is part of the total.
        FROM leaves WHERE (product, mode) IN (SELECT product, mode FROM listed) OR (to_come IS NULL AND opening > 0)
        UNION ALL BY NAME
        FROM groups LEFT JOIN group_sums USING (product, mode)
    )
)
SELECT
    product, list(place) AS place, list(mode) AS mode, list(claims) AS claims, list(verdict) AS verdict,
    -- Totals keep more digits, so that the browser rounds them as the page's sentences do.
    list(round(finite(COLUMNS('^(cost|recent|previous|reserve|to_come|opening|new_sales|paid)(_lower|_upper)?$')), if(mode = '(all)', 6, 2))),
    list(short(COLUMNS('^(rate|unit_cost)(_lower|_upper)?$'))),
    list(round(finite(extrapolated_share), 3)) AS extrapolated, list(round(units)::BIGINT) AS units
FROM nodes
GROUP BY product
