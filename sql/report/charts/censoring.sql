SELECT product, segment, scale, stratum, round(any_value(units)) AS units,
    list(t) AS t, list(round(survival, 4)) AS value
FROM censoring
WHERE as_of = $as_of AND ($modes_by_segment OR '(all)' IN (segment, stratum))
GROUP BY ALL
