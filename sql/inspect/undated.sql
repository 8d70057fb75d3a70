-- The units of each ingested sales file that have no sale date.
SELECT part, sum(quantity)
FROM rows
WHERE problem IS NULL AND sale_date IS NULL
GROUP BY part;
