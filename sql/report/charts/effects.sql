-- What concerns every product or mode first, then the largest effects.
WITH fixes AS (
    SELECT product, mode, date_trunc('month', built_from) AS first_month, 'step' AS kind, min(description) AS verdict
    FROM fix_effects
    WHERE as_of = $as_of AND fix_effects.verdict IN ('worked', 'worse')
    GROUP BY ALL
), effects AS (
    SELECT
        -- A step that is a stated fix is one quantity, so it is given in the words of that fix's verdict.
        product, mode, coalesce(verdict, description) AS description, count(*) OVER () AS found,
        row_number() OVER (
            ORDER BY product <> '(all)', mode <> '(all)', abs(ln(greatest(ratio, 1e-9))) DESC, product, mode, description
        ) AS place
    FROM forecast_effects LEFT JOIN fixes USING (product, mode, first_month, kind)
    WHERE as_of = $as_of
)
SELECT found, list(place) AS place, list(COLUMNS('^(product|mode|description)$'))
FROM effects
WHERE place <= $rows
GROUP BY found
