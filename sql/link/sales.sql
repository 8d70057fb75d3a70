-- Reduces the sales to counts, and keeps single rows only for claimed units and for rows left out.
-- repeated_units holds the hash of each id that several rows have.

CREATE OR REPLACE TEMP TABLE sale_versions AS
WITH dated AS NOT MATERIALIZED (
    SELECT
        *,
        sale_known_on(sale_date, production_date, $estimate) AS known_on
    FROM sales_rows
    WHERE problem IS NULL OR excluded
), repeated AS (
    FROM dated
    WHERE unit IN (FROM repeated_units) AND EXISTS (FROM repeated_units)
    -- An excluded row cancels the same sale in an earlier file, but no other sale of its unit.
    QUALIFY bool_or(NOT excluded) OVER (PARTITION BY unit, sale_date)
)
SELECT
    file, line,
    min(known_on) OVER better AS superseded_on,
    min((known_on, lower(product), sale_date, file, quantity, cased_unit, excluded)) OVER better AS successor,
    CASE
        WHEN successor[7] THEN NULL
        WHEN successor[4] = file AND successor[6] IS DISTINCT FROM cased_unit THEN $other_case
        -- Another product, or the loss of the sale date, is more likely another unit or a stock list.
        WHEN successor[2] <> lower(product) OR (sale_date IS NOT NULL AND successor[3] IS NULL) THEN $conflict
        WHEN successor[4] = file AND successor[5] <> quantity THEN $conflict
        -- A later file may well correct a date by some days.
        WHEN abs(successor[3] - sale_date) > CASE WHEN successor[4] = file THEN 0 ELSE 92 END THEN $other_sale_date
    END AS conflict,
    NULL::DATE AS recurs_on
FROM repeated
WINDOW better AS (
    PARTITION BY unit, unit_id
    ORDER BY file DESC, excluded, sale_date, production_date, product, segments, removal_date, line
    ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
)
QUALIFY superseded_on IS NOT NULL AND NOT excluded
UNION ALL BY NAME
SELECT
    file, line,
    min(known_on) OVER (
        PARTITION BY sale_date, production_date, lower(product), lower(segments), lower(where_values)
        ORDER BY file DESC RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    ) AS recurs_on,
    CASE WHEN $replace_sales THEN recurs_on END AS superseded_on
FROM dated
WHERE unit IS NULL AND NOT excluded AND $several_sales_files
QUALIFY recurs_on IS NOT NULL;

-- The rows that have versions move out of their file's counts, into counts that carry their dates.
CREATE TABLE unit_counts AS
WITH versioned AS (
    SELECT
        product, segments, where_values, sale_date, warranty_end_date, removal_date, note, superseded_on, recurs_on,
        counted_production(sale_date, production_date, $estimate) AS production_date,
        unit IS NOT NULL AS has_id,
        count(*) AS rows,
        sum(quantity) AS units
    FROM sales_rows JOIN sale_versions USING (file, line)
    GROUP BY ALL
), parts AS (
    SELECT * EXCLUDE (file, readable, digest) FROM sales_counts WHERE readable
    UNION ALL BY NAME
    SELECT * EXCLUDE (superseded_on, recurs_on) REPLACE (-rows AS rows, -units AS units) FROM versioned
    UNION ALL BY NAME
    FROM versioned
)
SELECT
    * EXCLUDE (rows, units),
    sale_known_on(sale_date, production_date, $estimate) AS known_on,
    sum(rows)::BIGINT AS rows,
    sum(units)::BIGINT AS units
FROM parts
GROUP BY ALL
HAVING sum(rows) > 0;

CREATE TABLE claimed_units AS
SELECT
    unit, excluded, quantity, product, segments, where_values,
    production_date, sale_date, warranty_end_date, removal_date, superseded_on
FROM (FROM sales_rows SEMI JOIN claims_rows USING (unit)) LEFT JOIN sale_versions USING (file, line)
WHERE excluded OR (problem IS NULL AND NOT ($estimate AND sale_date IS NULL AND production_date IS NULL));

CREATE TABLE sales_rejects AS
SELECT
    file, line, written, problem AS detail,
    CASE WHEN excluded THEN 'excluded' WHEN problem IS NULL THEN 'no sale date' ELSE 'unreadable value' END AS reason,
    sale_known_on(sale_date, production_date, $estimate) AS rejected_on
FROM sales_rows
WHERE problem IS NOT NULL OR ($estimate AND sale_date IS NULL AND production_date IS NULL)
UNION ALL BY NAME
SELECT
    file, line, written, 'duplicate' AS reason, conflict AS detail,
    greatest(superseded_on, sale_known_on(sale_date, production_date, $estimate)) AS rejected_on
FROM sales_rows JOIN sale_versions USING (file, line)
WHERE superseded_on IS NOT NULL AND NOT ($estimate AND sale_date IS NULL AND production_date IS NULL);
