-- The claims of each signal's products and modes, by batch or by month of report. A signal in the texts has only its own.
WITH members AS (
    SELECT signal_id, by_report, coalesce(products.leaf, product) AS product, coalesce(modes.leaf, mode) AS mode
    FROM listed_signals($as_of)
    LEFT JOIN (FROM under WHERE side = 'product') AS products ON products.key = product_key
    LEFT JOIN (FROM under WHERE side = 'mode') AS modes ON modes.key = mode_key
    WHERE kind <> 'text'
), months AS (
    SELECT signal_id, production_month AS month, sum(observed) AS claims, sum(expected) AS expected
    FROM batch_claims JOIN members USING (product, mode)
    WHERE as_of = $as_of AND NOT by_report
    GROUP BY ALL
    UNION ALL
    SELECT signal_id, month, sum(claims), NULL
    FROM reported_claims JOIN members USING (product, mode)
    WHERE as_of = $as_of AND by_report
    GROUP BY signal_id, month
    UNION ALL
    SELECT signal_id, date_trunc('month', coalesce(report_date, failure_date))::DATE AS month, sum(quantity), NULL
    FROM signal_claims ANTI JOIN members USING (signal_id)
    WHERE as_of = $as_of
    GROUP BY signal_id, month
)
SELECT signal_id, list(month_number(month)) AS month, list(claims::BIGINT) AS value, list(rough(expected)) AS expected
FROM months
GROUP BY ALL
