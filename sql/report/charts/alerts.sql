SELECT product, mode, month_number(production_month) AS month FROM alerts WHERE as_of = $as_of
