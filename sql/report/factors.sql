-- The factors that were compared, each with the values that stand out: the costliest first, and each value once.
WITH standing AS (
    FROM comparisons WHERE as_of = $as_of AND stands_out
    QUALIFY row_number() OVER (PARTITION BY factor, value ORDER BY excess_cost DESC NULLS LAST, observed DESC, mode) = 1
)
SELECT factor, (SELECT list(standing ORDER BY value) FROM standing WHERE standing.factor = factors.factor) AS standing
FROM (SELECT DISTINCT factor, source FROM comparisons WHERE as_of = $as_of) AS factors
ORDER BY source DESC, factor
