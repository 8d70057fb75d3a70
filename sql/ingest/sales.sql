-- For each file and day, the rows that became known on it: how many are usable, and a digest of them all.
SELECT
    part,
    sale_known_on(sale_date, production_date, $estimate) AS day,
    coalesce(sum(rows) FILTER (readable AND ($estimate OR sale_date IS NOT NULL)), 0),
    -- Texts go through MD5, since hash() gives one value to many that are alike.
    bit_xor(hash(hash(
        digest, warranty_end_date, removal_date,
        md5_number(product), md5_number(segments), md5_number(where_values), md5_number(note)
    )))
FROM counts
GROUP BY part, day;
