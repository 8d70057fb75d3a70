-- The page names a node by a key. That of a product or a mode is its label, and that of a group also holds its level.
CREATE TEMP MACRO node_key(level, label) AS if(level IN ('(all)', 'product', 'mode'), label, level || chr(31) || label);

-- Each node of the two hierarchies. It has no rows for a side with no levels, whose nodes all stand under '(all)'.
CREATE TEMP TABLE branches AS
WITH nodes AS (
    SELECT 'product' AS side, $products::VARCHAR[] AS levels, product_level AS level, product AS label, product_parent AS parent
    FROM breakdown
    WHERE as_of = $as_of AND mode_level = '(all)' AND len($products::VARCHAR[]) > 0
    UNION ALL
    SELECT 'mode', $modes::VARCHAR[], mode_level, mode, mode_parent
    FROM breakdown
    WHERE as_of = $as_of AND product_level = '(all)' AND len($modes::VARCHAR[]) > 0
), placed AS (
    SELECT *, list_position(list_append(levels, side), level) AS depth FROM nodes WHERE level <> '(all)'
)
SELECT
    side, label, depth, level <> side AS is_group, node_key(level, label) AS key,
    if(depth = 1, '(all)', node_key(levels[depth - 1], parent)) AS parent
FROM placed;

-- Each product and mode of those sides, with every node that it counts in below '(all)', itself included.
CREATE TEMP TABLE under AS
WITH RECURSIVE steps (side, leaf, key) AS (
    SELECT side, key, key FROM branches WHERE NOT is_group
    UNION ALL
    SELECT side, leaf, parent FROM steps JOIN branches USING (side, key) WHERE parent <> '(all)'
)
FROM steps;

-- For a table that gives only a label: the key of the narrowest node that has it.
CREATE TEMP MACRO key_of(wanted_side, wanted) AS
coalesce((SELECT arg_max(key, depth) FROM branches WHERE side = wanted_side AND label = wanted), wanted);
