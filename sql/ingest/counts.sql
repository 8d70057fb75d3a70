-- Each sales file reduced to counts, so that its rows are not counted again when another file arrives.
CREATE TABLE counts AS
SELECT
    part,
    product, segments, where_values, sale_date, warranty_end_date, removal_date, note,
    counted_production(sale_date, production_date, $estimate) AS production_date,
    unit IS NOT NULL AS has_id,
    problem IS NULL AS readable,
    count(*) AS rows,
    sum(quantity)::BIGINT AS units,
    -- Without the outer hash, the same change to the last value of two rows would cancel out.
    bit_xor(hash(hash(line, unit, cased_unit, quantity, sale_date, rows.production_date, md5_number(problem)))) AS digest
FROM rows
GROUP BY ALL;
