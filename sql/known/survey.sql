-- Survey readings taken by $as_of. A unit that was read several times answers once, with its last reading.
SELECT
    file, line, product, usage, age_days, problem, excluded, note,
    -- The unit's earliest reading that shows a rate, against which a later one shows whether usage slows.
    CASE WHEN unit_id IS NOT NULL THEN coalesce(min(age_days) FILTER (age_days >= 60) OVER same_unit, age_days) END
        AS first_age_days,
    CASE WHEN unit_id IS NOT NULL THEN (min((age_days, usage)) FILTER (age_days >= 60) OVER same_unit)[2] END
        AS first_usage,
    problem IS NULL AND unit_id IS NOT NULL AND row_number() OVER (
        same_unit ORDER BY reading_date DESC, age_days DESC, file DESC, usage DESC, line
    ) > 1 AS superseded,
    problem IS NULL AND unit_id IS NULL AND file < max(file) OVER (
        PARTITION BY lower(product), usage, age_days, reading_date
    ) AS recurs
FROM survey_rows
WHERE coalesce(reading_date <= $as_of, true)
WINDOW same_unit AS (PARTITION BY unit_id, unit, lower(product), problem IS NULL);
