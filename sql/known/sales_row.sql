-- Where a sales row with these values stands, for a message.
SELECT getvariable('sales_files')[file + 1] || ', line ' || line
FROM sales_rows
WHERE product IS NOT DISTINCT FROM $product AND where_values = $where_values AND problem IS NULL
ORDER BY file, line
LIMIT 1;
