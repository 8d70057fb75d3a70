-- How many ids of each ingested file differ from another only by leading zeros, and the first such pair.
SELECT part, sum(spellings - 1), min(pair)
FROM (
    SELECT part, count(DISTINCT unit_id) AS spellings, [min(unit_id), max(unit_id)] AS pair
    FROM rows
    WHERE problem IS NULL
        AND ltrim(unit_id, '0') IN (SELECT ltrim(unit_id, '0') FROM rows WHERE unit_id LIKE '0%')
    GROUP BY part, ltrim(unit_id, '0')
    HAVING spellings > 1
)
GROUP BY part;
