-- Where the rows are many, single products are not split by entity and cover.
SELECT * EXCLUDE (as_of, opening_as_of, currency), month_number(opening_as_of) AS opened, count(*) OVER () AS stored
FROM liability_movements
WHERE as_of = $as_of
QUALIFY stored <= $rows / 5 OR product = '(all)' OR (entity, cover) = ('(all)', '(all)')
