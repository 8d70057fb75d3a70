FROM liability_movements
WHERE product = '(all)' AND as_of <= $as_of
ORDER BY as_of, entity <> '(all)', entity, cover;
