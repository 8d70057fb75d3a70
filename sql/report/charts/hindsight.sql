SELECT product, month_number(closed_as_of) AS month, round(finite(COLUMNS('^(booked|paid_since|still_to_come|error)$')), 2)
FROM hindsight
WHERE as_of = $as_of
