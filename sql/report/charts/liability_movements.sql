SELECT * EXCLUDE (as_of, opening_as_of, currency), month_number(opening_as_of) AS opened
FROM liability_movements
WHERE as_of = $as_of
