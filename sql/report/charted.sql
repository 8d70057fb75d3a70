-- The products and modes whose charts the page holds: all totals, all that stand out, and the largest of the rest.
CREATE OR REPLACE TEMP TABLE charted AS
WITH sizes AS (
    SELECT product, mode, sum(cost) AS cost, sum(claims) AS claims FROM reported_claims WHERE as_of = $as_of GROUP BY ALL
), ranked AS (
    SELECT product, mode, row_number() OVER (ORDER BY cost DESC NULLS LAST, claims DESC NULLS LAST, product, mode) AS place
    FROM (SELECT DISTINCT product, mode FROM claim_rates WHERE as_of = $as_of AND mode <> '(all)')
    LEFT JOIN sizes USING (product, mode)
)
SELECT product, mode FROM ranked WHERE place <= $most
UNION SELECT product, '(all)' FROM claim_rates WHERE as_of = $as_of
UNION SELECT product, '(all)' FROM reserves WHERE as_of = $as_of
UNION SELECT product, mode FROM listed_signals($as_of)
UNION SELECT product, mode FROM fix_effects WHERE as_of = $as_of;

SELECT product, list(mode ORDER BY mode) AS modes FROM charted GROUP BY product
