-- Gives each claim the span of dates over which it is the current version: [known_on, superseded_on).
-- Versions are ranked after the dates are set, so that a correction never changes a month before it.

CREATE OR REPLACE TEMP VIEW keyed_claims AS
SELECT
    *,
    coalesce(greatest(failure_date, report_date), DATE '0001-01-01') AS known_on,
    -- Without a claim id, only an exact copy for the same unit is surely the same claim.
    CASE
        WHEN problem IS NOT NULL THEN NULL
        WHEN claim_id IS NOT NULL THEN hash(claim_id)
        WHEN unit_id IS NOT NULL THEN hash(unit_id, failure_date, report_date, lower(mode), usage, cost)
    END AS identity
FROM claims_rows;

CREATE OR REPLACE TEMP TABLE claim_versions AS
WITH versions AS (
    SELECT
        *,
        hash(failure_date, lower(mode), usage, cost) AS content,
        min((known_on, -file, content, unit_id)) OVER better AS successor,
        min(known_on) OVER better AS superseded_on,
        -- A correction is no new report, and must not lengthen the lag.
        min(report_date) OVER (PARTITION BY identity, claim_id, unit_id) AS first_reported
    FROM keyed_claims
    WHERE identity IN (SELECT identity FROM keyed_claims GROUP BY identity HAVING count(*) > 1)
    WINDOW better AS (
        PARTITION BY identity, claim_id
        ORDER BY file DESC, known_on DESC, cost DESC, failure_date, usage, mode, unit_id, sale_date, line
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
)
SELECT
    file, line, superseded_on, first_reported,
    -- Other values in the same file, or another unit, suggest two claims rather than two versions of one.
    (-successor[2] = file AND successor[3] <> content) OR successor[4] <> unit_id AS conflicts
FROM versions;

-- Rows with no id that come again in a later file. Only the user knows whether they are the same claims.
CREATE OR REPLACE TEMP TABLE recurring_claims AS
SELECT DISTINCT
    file, line, failure_date,
    min(known_on) OVER (
        PARTITION BY unit_id, sale_date, failure_date, lower(product), lower(mode), lower(segments)
        ORDER BY file DESC RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    ) AS recurs_on
FROM keyed_claims
WHERE claim_id IS NULL AND problem IS NULL AND $several_claims_files
QUALIFY recurs_on IS NOT NULL;

CREATE TABLE claims AS
SELECT
    file, line, known_on, recurs_on,
    least(superseded_on, CASE WHEN $replace_claims THEN recurs_on END) AS superseded_on,
    CASE WHEN unit_id IS NOT NULL THEN hash(unit_id) END AS unit,
    coalesce(conflicts, false) AS conflicts,
    coalesce(first_reported, report_date) AS report_date,
    quantity, sale_date, failure_date, usage, product, mode, cost, segments, problem, note
FROM keyed_claims
LEFT JOIN claim_versions USING (file, line)
LEFT JOIN recurring_claims USING (file, line, failure_date);
