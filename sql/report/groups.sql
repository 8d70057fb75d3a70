-- Every product, segment and mode that has results. The covered rates need no survey, so they have them all.
SELECT DISTINCT product, segment, mode FROM claim_rates WHERE as_of = $as_of
UNION
SELECT product, '(all)', mode FROM reserves WHERE as_of = $as_of
