-- How many rows of each ingested file cannot be read, and the first few of them.
SELECT part, count(*), min_by('line ' || line || ': ' || problem, line, 3)
FROM rows
WHERE problem IS NOT NULL AND NOT excluded
GROUP BY part;
