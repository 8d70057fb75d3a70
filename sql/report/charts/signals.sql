SELECT
    signal_id, product_key AS product, mode_key AS mode, kind, batch_by, by_report, pressing, units_at_risk,
    month_number(first_month) AS first, month_number(last_month) AS last, products
FROM listed_signals($as_of)
LEFT JOIN (
    SELECT signal_id, list_sort(list(DISTINCT product)) AS products FROM signal_scopes WHERE as_of = $as_of GROUP BY ALL
) USING (signal_id)
