-- As for the sales.
SELECT
    part,
    coalesce(reading_date, DATE '0001-01-01') AS day,
    count(*) FILTER (problem IS NULL),
    bit_xor(hash(hash(line, unit, cased_unit, usage, age_days, md5_number(product), md5_number(problem), md5_number(note))))
FROM rows
GROUP BY part, day;
