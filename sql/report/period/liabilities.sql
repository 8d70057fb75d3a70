FROM liabilities
WHERE product = '(all)' AND as_of = $as_of
ORDER BY entity <> '(all)', entity, cover;
