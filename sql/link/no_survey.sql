CREATE OR REPLACE TEMP VIEW survey_rows AS
SELECT
    0 AS file, 0::BIGINT AS line, '' AS unit_id, 0::UBIGINT AS unit, 0::DOUBLE AS usage, 0::DOUBLE AS age_days,
    NULL::DATE AS reading_date, '' AS product, '' AS problem, false AS excluded, '' AS note, '' AS written
WHERE false;
