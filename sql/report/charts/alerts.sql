-- The batches with an alert. One that spans products is marked in each of them.
SELECT product, mode, month_number(production_month) AS month FROM alerts WHERE as_of = $as_of
UNION
SELECT scopes.product, mode, unnest(generate_series(month_number(signals.first_month), month_number(signals.last_month)))
FROM signals JOIN signal_scopes AS scopes USING (as_of, signal_id)
WHERE as_of = $as_of AND kind = 'batch' AND level = 'alert' AND product_level <> 'product'
