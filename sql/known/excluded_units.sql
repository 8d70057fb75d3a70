-- The units that have claims, and that `include` or `exclude` had left out of the sales by $as_of.
SELECT DISTINCT unit
FROM claimed_units
WHERE excluded AND sale_known_on(sale_date, production_date, $estimate) <= $as_of;
