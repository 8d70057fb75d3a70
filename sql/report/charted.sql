-- What the page holds of a wide fleet. The pairs of product and mode that stand out have charts, and so do the
-- costliest products and their costliest modes. More modes are listed in its tables; the rest are left out.
CREATE OR REPLACE TEMP TABLE listed AS
WITH sizes AS (
    SELECT product, mode, sum(cost) AS cost, sum(claims) AS claims FROM reported_claims WHERE as_of = $as_of GROUP BY ALL
), published AS (
    SELECT product, mode FROM claim_rates WHERE as_of = $as_of
    UNION SELECT product, mode FROM reserves WHERE as_of = $as_of
), pairs AS (
    -- With one product, the pooled modes would only repeat its own.
    FROM published WHERE product <> '(all)' OR mode = '(all)' OR (SELECT count(DISTINCT product) FROM published) <> 2
), ranked AS (
    SELECT
        product, mode, mode = '(all)' AS total,
        row_number() OVER (
            PARTITION BY total ORDER BY product = '(all)' AND total DESC, cost DESC NULLS LAST, claims DESC NULLS LAST, product, mode
        ) AS place
    FROM pairs LEFT JOIN sizes USING (product, mode)
), largest AS (
    SELECT product, mode, total FROM ranked
    WHERE product IN (SELECT product FROM ranked WHERE total AND place <= $products + 1)
    QUALIFY total OR row_number() OVER (PARTITION BY total ORDER BY place) <= $modes
), chosen AS (
    SELECT product, mode, true AS charted FROM largest
    UNION ALL (SELECT product, mode, true FROM listed_signals($as_of) WHERE NOT of_group ORDER BY place LIMIT $signals)
    UNION ALL SELECT product, mode, true FROM fix_effects WHERE as_of = $as_of
    UNION ALL SELECT product, mode, false FROM listed_signals($as_of) WHERE NOT of_group
    UNION ALL SELECT product, mode, false FROM ranked WHERE total OR place <= $listed
)
SELECT product, mode, bool_or(charted) AS charted FROM chosen GROUP BY ALL;

CREATE OR REPLACE TEMP TABLE charted AS SELECT product, mode FROM listed WHERE charted;

CREATE OR REPLACE TEMP VIEW charted_products AS SELECT product FROM charted WHERE mode = '(all)';

SELECT product, list(mode) AS listed, list(mode) FILTER (charted) AS charted FROM listed GROUP BY product
