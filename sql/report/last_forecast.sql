-- What the month before forecast for this one, beside the outcome.
FROM forecast_accuracy
WHERE as_of = $as_of AND product = '(all)' AND mode = '(all)' AND months_ahead = 1
    AND month = date_trunc('month', as_of) AND claims IS NOT NULL
