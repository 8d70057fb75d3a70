SELECT
    product, mode, scale,
    list(short(hazard_ratio)) AS value, list(short(hazard_ratio_lower)) AS lower, list(short(hazard_ratio_upper)) AS upper,
    list(segment) AS segment, list(reference) AS reference, list(claims) AS claims, list(reliable::INTEGER) AS reliable
FROM segment_effects SEMI JOIN charted USING (product, mode)
WHERE as_of = $as_of AND hazard_ratio > 0
GROUP BY ALL
