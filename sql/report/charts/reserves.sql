SELECT
    product, mode, finite(COLUMNS('^(claims|cost)(_lower|_upper)?$')),
    short(extrapolated_share) AS extrapolated_share, month_number(last_month) AS last_month, to_end_of_warranty
FROM reserves SEMI JOIN listed USING (product, mode)
WHERE as_of = $as_of AND claims IS NOT NULL
