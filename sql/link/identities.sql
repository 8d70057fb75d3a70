CREATE OR REPLACE TEMP VIEW keyed_claims AS
SELECT
    *,
    claim_known_on(failure_date, report_date) AS known_on,
    -- Without a claim id, only an exact copy for the same unit is surely the same claim.
    CASE
        -- An excluded row counts as a version, since a claim that was paid can be denied later.
        WHEN problem IS NOT NULL AND NOT (excluded AND claim_id IS NOT NULL AND failure_date IS NOT NULL) THEN NULL
        WHEN claim_id IS NOT NULL THEN hash(claim_id)
        WHEN unit IS NOT NULL THEN hash(unit, failure_date, report_date, lower(mode), usage, cost)
    END AS identity
FROM claims_rows;
