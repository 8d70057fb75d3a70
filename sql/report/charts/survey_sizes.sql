SELECT
    product, scale, shown(any_value(t), scale) AS t, rough(any_value(least_half_width)) AS least,
    list(respondents) AS respondents, list(kind) AS kind, list(rough(relative_half_width)) AS value
FROM survey_sizes
WHERE as_of = $as_of
GROUP BY product, scale
