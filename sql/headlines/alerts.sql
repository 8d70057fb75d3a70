-- Alerts that still stand, the largest excess first.
SELECT product, mode, strftime(production_month, '%Y-%m'), batch_by, observed, expected
FROM alerts
WHERE as_of = $as_of AND active
ORDER BY observed - expected DESC, product, mode, production_month;
