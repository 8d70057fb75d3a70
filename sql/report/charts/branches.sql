SELECT side, list(depth) AS depth, list(key) AS key, list(parent) AS parent, list(is_group::INTEGER) AS is_group
FROM branches
WHERE is_group OR side = 'product' OR key IN (SELECT mode FROM listed UNION ALL SELECT mode FROM comparisons WHERE as_of = $as_of)
GROUP BY side
