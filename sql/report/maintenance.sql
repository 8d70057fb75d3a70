-- Intervals and cost rates in the unit in which the page shows ages.
SELECT * REPLACE (
    life("interval", scale) AS "interval",
    life(interval_lower, scale) AS interval_lower,
    life(interval_upper, scale) AS interval_upper,
    cost_rate / life(1, scale) AS cost_rate
)
FROM maintenance
WHERE as_of = $as_of
ORDER BY product, mode, list_position(['failure', 'age', 'block', 'minimal_repair'], policy)
