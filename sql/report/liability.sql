-- The whole fleet's liability, where it says more than the reserve does.
SELECT total.*
FROM liabilities AS total
WHERE as_of = $as_of AND (product, entity, cover) = ('(all)', '(all)', '(all)') AND (
    open_claims <> 0 OR overlay <> 0 OR recoveries_due IS NOT NULL
    OR EXISTS (FROM liabilities WHERE as_of = $as_of AND (entity <> '(all)' OR cover = 'extended'))
    OR EXISTS (FROM closes WHERE as_of <= $as_of)
)
