-- Each product's reserve, and what its next unit will claim to the end of its warranty; `t` is then NULL.
-- A month that was stored without that has the claim rate at its last reliable age, or its last age if none is.
WITH next_units AS (
    SELECT product, COLUMNS('^(claims|cost)_per_unit')
    FROM accruals
    WHERE as_of = $as_of AND mode = '(all)' AND next_unit AND claims_per_unit_lower IS NOT NULL
), by_age AS (
    SELECT
        product, t, reliable, claims_per_unit, claims_per_unit_lower, claims_per_unit_upper,
        cost_per_unit, cost_per_unit_lower, cost_per_unit_upper
    FROM claim_rates
    WHERE as_of = $as_of AND segment = '(all)' AND mode = '(all)' AND basis = 'covered' AND scale = 'age'
        -- Past one product's limit, the pooled rate no longer describes them all.
        AND (product <> '(all)' OR t <= coalesce($pooled_age, t))
    QUALIFY row_number() OVER (PARTITION BY product ORDER BY reliable DESC, t DESC) = 1
), rates AS (
    SELECT *, true AS reliable FROM next_units
    UNION ALL BY NAME
    FROM by_age WHERE NOT EXISTS (FROM next_units)
), totals AS (
    SELECT * EXCLUDE (as_of, mode) FROM reserves WHERE as_of = $as_of AND mode = '(all)'
)
FROM rates FULL JOIN totals USING (product)
ORDER BY cost DESC NULLS LAST, claims DESC NULLS LAST, product
