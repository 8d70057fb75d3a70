SELECT
    product, mode, list(months_back) AS months, list(month_number(forecast_as_of)) AS month,
    list(round(finite(COLUMNS('^(actual_)?(claims|cost)(_lower|_upper)?$')), 1)), list(COLUMNS('_within$')::INTEGER)
FROM backtests SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND claims IS NOT NULL
GROUP BY product, mode
