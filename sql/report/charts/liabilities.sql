-- Where the rows are many, single products are not split by entity and cover.
SELECT
    product, entity, cover, note, count(*) OVER () AS stored,
    round(finite(COLUMNS('^(open_claims|unreported|future|overlay|total.*|current|recoveries_due)$')), 2)
FROM liabilities
WHERE as_of = $as_of
QUALIFY stored <= $rows / 5 OR product = '(all)' OR (entity, cover) = ('(all)', '(all)')
