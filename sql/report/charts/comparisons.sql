-- The values that stand out, then all values for all modes together, and then the modes with the most claims.
WITH sized AS (
    SELECT
        *, count(*) OVER series AS compared, bool_or(stands_out) OVER series AS has_one, sum(observed) OVER series AS claims,
        row_number() OVER (series ORDER BY stands_out DESC, if(stands_out, excess_cost, NULL) DESC, observed DESC, value) AS place
    FROM comparisons
    WHERE as_of = $as_of
    WINDOW series AS (PARTITION BY factor, mode)
    QUALIFY place <= 2000
), kept AS (
    FROM sized QUALIFY stands_out OR count(*) OVER (ORDER BY mode <> '(all)', has_one DESC, claims DESC, mode, factor) <= $rows
)
SELECT
    factor, source, mode, compared, list(place) AS place, list(COLUMNS('^(value|observed)$')), list(round(units)) AS units,
    list(round(finite(COLUMNS('^(expected|excess_cost)$')), 2)), list(round(finite(COLUMNS('ratio')), 4)),
    list(coalesce(stands_out, false)::INTEGER) AS stands_out
FROM kept
GROUP BY factor, source, mode, compared
