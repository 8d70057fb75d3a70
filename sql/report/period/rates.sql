SELECT claim_currency, any_value(rate) FILTER (as_of = $as_of) AS closing, any_value(rate) FILTER (as_of = $opening) AS opening
FROM paid_by_currency
WHERE as_of IN ($opening, $as_of)
GROUP BY claim_currency
ORDER BY claim_currency;
