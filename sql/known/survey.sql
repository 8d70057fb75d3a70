-- Survey readings taken by $as_of. A unit that was read several times answers once, with its last reading.
SELECT
    file, line, product, usage, age_days, problem, note,
    problem IS NULL AND unit_id IS NOT NULL AND row_number() OVER (
        PARTITION BY unit_id, lower(product), problem IS NULL
        ORDER BY reading_date DESC, age_days DESC, file DESC, usage DESC, line
    ) > 1 AS superseded,
    problem IS NULL AND unit_id IS NULL AND file < max(file) OVER (
        PARTITION BY lower(product), usage, age_days, reading_date
    ) AS recurs
FROM survey_rows
WHERE coalesce(reading_date <= $as_of, true);
