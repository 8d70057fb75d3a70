-- The claims rows that a later one replaces, or that have an earlier version, and from when.
-- Versions are ranked after the dates are set, so that a correction never changes a month before it.
-- repeated_claims holds each identity that several rows have.

CREATE TABLE claim_versions AS
WITH repeats AS (
    SELECT
        *,
        (failure_date, lower(mode), usage, cost) AS content,
        -- Texts can share a hash, so the windows compare them too.
        coalesce(claim_id, lower(mode)) AS name,
        -- A credit is no version of the claim that it reduces.
        coalesce(cost < 0 OR recovery, false) AS credit,
        CASE
            WHEN $separate_repeats AND claim_id IS NULL
            THEN row_number() OVER (PARTITION BY identity, lower(mode), file ORDER BY line)
        END AS repeat,
        -- Of exact copies the first is kept, but it is as late a version as the last of them.
        max(line) OVER (PARTITION BY identity, file, known_on, content, unit, excluded) AS last_line
    FROM keyed_claims
    WHERE identity IN (FROM repeated_claims) AND EXISTS (FROM repeated_claims) AND NOT ($lines AND claim_id IS NOT NULL)
),
ranked AS (
    SELECT
        *,
        -- The last version holds. Within a file, report dates tell which that is before the lines do.
        row_number() OVER (
            ORDER BY file DESC, CASE WHEN report_date IS NOT NULL THEN known_on END DESC NULLS LAST, last_line DESC, sale_date, line
        ) AS rank
    FROM repeats
),
settled AS (
    SELECT
        *,
        -- A version that settles an open one has the same report date, and becomes known only with its payment.
        CASE
            WHEN payment_date > known_on AND NOT credit AND rank < max(rank) FILTER (payment_date IS NULL AND NOT excluded)
                OVER (PARTITION BY identity, name, credit, repeat)
            THEN payment_date
        END AS settled_on
    FROM ranked
),
versions AS (
    SELECT
        *,
        min((coalesce(settled_on, known_on), rank, file, content, unit, excluded, settled_on)) OVER better AS successor,
        min(coalesce(settled_on, known_on)) OVER better AS superseded_on,
        -- A correction is no new report, and must not lengthen the lag.
        min(report_date) FILTER (NOT excluded) OVER (PARTITION BY identity, name, credit, unit) AS first_reported,
        CASE WHEN claim_id IS NOT NULL THEN min(row_position(file, line)) OVER (PARTITION BY identity, name) END AS claim
    FROM settled
    WINDOW better AS (
        PARTITION BY identity, name, credit, repeat ORDER BY rank ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
)
SELECT
    file, line, superseded_on, first_reported, settled_on,
    claim, -- The same number for all rows with one claim id.
    claim_id IS NULL AND successor[3] = file AS same_day_repeat,
    -- Other values in the same file, or another unit, suggest two claims rather than two versions of one.
    (successor[3] = file AND NOT successor[6] AND successor[7] IS NULL AND successor[4] IS DISTINCT FROM content)
    OR successor[5] <> unit AS conflicts
FROM versions
UNION ALL BY NAME
-- Lines need no ranking. They are summed for each month, as far as they are known.
SELECT
    file, line,
    min(row_position(file, line)) OVER (PARTITION BY identity, claim_id) AS claim
FROM keyed_claims
WHERE $lines AND claim_id IS NOT NULL AND identity IN (FROM repeated_claims);

-- Rows with no id that come again in a later file. Only the user knows whether they are the same claims.
CREATE TABLE recurring_claims AS
SELECT DISTINCT
    file, line, failure_date,
    min(known_on) OVER (
        PARTITION BY unit, sale_date, failure_date, lower(product), lower(mode), lower(segments), coalesce(cost < 0, false)
        ORDER BY file DESC RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    ) AS recurs_on
FROM keyed_claims
WHERE claim_id IS NULL AND problem IS NULL AND $several_claims_files
QUALIFY recurs_on IS NOT NULL;
