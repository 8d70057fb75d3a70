-- The units of one ingested sales file that have no sale date.
SELECT coalesce(sum(quantity), 0)
FROM rows
WHERE problem IS NULL AND sale_date IS NULL;
