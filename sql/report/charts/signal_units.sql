-- The units at risk of each signal, whole for as many signals as there is room for. The table has a column for each factor.
WITH packed AS (
    SELECT signal_id, [UNPACK(COLUMNS(* EXCLUDE (as_of, signal_id))::VARCHAR)] AS cells FROM signal_units WHERE as_of = $as_of
), sizes AS (
    SELECT signal_id, place, count(*) AS listed FROM packed JOIN listed_signals($as_of) USING (signal_id) GROUP BY ALL
), room AS (
    -- A list that is too long by itself must not crowd out the short ones after it.
    SELECT signal_id, listed, listed <= $rows AND sum(listed * (listed <= $rows)::INTEGER) OVER (ORDER BY place) <= 2 * $rows AS fits
    FROM sizes
), kept AS (
    FROM packed JOIN room USING (signal_id) QUALIFY fits OR row_number() OVER (PARTITION BY signal_id ORDER BY cells) <= 20
)
SELECT
    signal_id, listed, list(cells ORDER BY cells) AS rows,
    (SELECT list(column_name) FROM (DESCRIBE SELECT * EXCLUDE (as_of, signal_id) FROM signal_units)) AS columns
FROM kept
GROUP BY signal_id, listed
