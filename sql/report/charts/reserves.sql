SELECT
    product, mode, finite(COLUMNS('^(claims|cost)(_lower|_upper)?$')),
    month_number(last_month) AS last_month, to_end_of_warranty
FROM reserves
WHERE as_of = $as_of AND claims IS NOT NULL AND (mode = '(all)' OR (product, mode) IN (FROM charted))
