SELECT
    signal_id, product, mode, kind, batch_by, month_number(first_month) AS first, month_number(last_month) AS last,
    active AS pressing
FROM listed_signals($as_of)
