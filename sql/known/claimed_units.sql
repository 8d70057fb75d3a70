-- The sales row that holds on $as_of, of each unit that has claims.
SELECT
    unit, product, segments, where_values, production_date, warranty_end_date,
    CASE WHEN quantity > 1 THEN quantity::UINTEGER END AS order_quantity,
    CASE WHEN removal_date <= $as_of THEN removal_date END AS removal_date,
    CASE WHEN sale_date <= $as_of THEN sale_date END AS sale_date
FROM claimed_units
WHERE NOT excluded AND sale_known_on(sale_date, production_date, $estimate) <= $as_of
    AND coalesce(superseded_on > $as_of, true);
