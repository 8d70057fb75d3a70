WITH causes AS (
    SELECT signal_id, list(signal_causes ORDER BY rank) AS causes
    FROM signal_causes
    WHERE as_of = $as_of AND factor IS NOT NULL
    GROUP BY ALL
), claims AS (
    SELECT signal_id, count(*) AS claims FROM signal_claims WHERE as_of = $as_of GROUP BY ALL
), scopes AS (
    SELECT signal_id, count(DISTINCT product) AS products FROM signal_scopes WHERE as_of = $as_of GROUP BY ALL
)
FROM listed_signals($as_of)
LEFT JOIN causes USING (signal_id) LEFT JOIN claims USING (signal_id) LEFT JOIN scopes USING (signal_id)
ORDER BY place
