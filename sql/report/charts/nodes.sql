-- The figures of each listed pair of product and mode, as one series for each product.
WITH so_far AS (
    SELECT
        product, mode, sum(claims)::BIGINT AS claims, sum(cost) AS cost,
        sum(cost * (date_diff('month', month, as_of) < 12)::INTEGER) AS recent,
        sum(cost * (date_diff('month', month, as_of) BETWEEN 12 AND 23)::INTEGER) AS previous
    FROM reported_claims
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
), nodes AS (
    SELECT
        * REPLACE (coalesce(claims, 0) AS claims, coalesce(reserve, if(opening > 0, closing, NULL)) AS reserve),
        row_number() OVER (PARTITION BY product ORDER BY cost DESC NULLS LAST, claims DESC NULLS LAST, mode) AS place
    FROM so_far FULL JOIN ahead USING (product, mode) FULL JOIN moved USING (product, mode)
    LEFT JOIN next_units USING (product, mode)
    LEFT JOIN (SELECT product, mode, verdict FROM scale_verdicts WHERE as_of = $as_of) USING (product, mode)
    -- A mode that has gone since the month before is in no list, but its opening reserve is part of the total.
    WHERE (product, mode) IN (SELECT product, mode FROM listed) OR (to_come IS NULL AND opening > 0)
)
SELECT
    product, list(place) AS place, list(mode) AS mode, list(claims) AS claims, list(verdict) AS verdict,
    -- Totals keep more digits, so that the browser rounds them as the page's sentences do.
    list(round(finite(COLUMNS('^(cost|recent|previous|reserve|to_come|opening|new_sales|paid)(_lower|_upper)?$')), if(mode = '(all)', 6, 2))),
    list(short(COLUMNS('^(rate|unit_cost)(_lower|_upper)?$'))),
    list(round(finite(extrapolated_share), 3)) AS extrapolated, list(round(units)::BIGINT) AS units
FROM nodes
GROUP BY product
