-- The sales rows that hold on $as_of and fit a row of `scopes`. A label has the position that `scopes` gives it.
SELECT DISTINCT ON (signal_id, file, line)
    signal_id, unit_id, label AS product, quantity, production_date,
    CASE WHEN sale_date <= $as_of THEN sale_date END AS sale_date,
    CASE WHEN $by_segments THEN segments ELSE where_values END AS labels,
    file, line
FROM (FROM sales_rows ANTI JOIN (FROM sales_rejects WHERE rejected_on <= $as_of) USING (file, line)) AS sold
JOIN scopes ON sold.product IS NOT DISTINCT FROM scopes.product
WHERE unit_id IS NOT NULL AND problem IS NULL
    AND sale_known_on(sale_date, production_date, $estimate) <= $as_of AND ($estimate OR sale_date <= $as_of)
    AND (first_month IS NULL OR date_trunc('month', CASE WHEN batch_by = 'sale' THEN sale_date ELSE production_date END)
        BETWEEN first_month AND last_month)
    AND (position IS NULL OR split_part(labels, chr(31), position) = value)
ORDER BY signal_id, file, line;
