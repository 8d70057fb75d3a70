-- Units as known on $as_of. A sale that came later has not happened yet, so that unit has no sale date.
SELECT
    product, segments, where_values, production_date, has_id, note, warranty_end_date,
    CASE WHEN removal_date <= $as_of THEN removal_date END AS removal_date,
    CASE WHEN sale_date <= $as_of THEN sale_date END AS sale_date,
    coalesce(recurs_on <= $as_of, false) AS recurs,
    rows, units
FROM unit_counts
WHERE known_on <= $as_of
    AND coalesce(superseded_on > $as_of, true)
    AND NOT ($estimate AND sale_date IS NULL AND production_date IS NULL);
