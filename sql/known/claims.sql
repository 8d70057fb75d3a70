-- Claims as known on $as_of. Their product, segments and where_values yield to those of their unit.
SELECT
    file::INTEGER AS file, line::INTEGER AS line, unit, quantity, failure_date, usage, product, segments, where_values,
    mode, current_mode, mode_parents, claim_factors,
    coalesce(first_reported, report_date) AS report_date,
    cost AS amount, -- Of all the claims that the row stands for.
    cost_currency AS currency, coalesce(recovery, false) AS recovery,
    CASE WHEN payment_date <= $as_of THEN payment_date END AS payment_date,
    coalesce(settled_on, claim_known_on(failure_date, report_date)) AS known_on,
    problem, excluded, note, claim,
    coalesce(same_day_repeat, false) AS same_day_repeat,
    coalesce(conflicts, false) AS conflicts,
    sale_date AS stated_sale_date,
    coalesce(recurs_on <= $as_of, false) AS recurs,
    coalesce(superseded_on <= $as_of, false) OR ($replace_claims AND recurs) AS superseded
FROM claims_rows
LEFT JOIN claim_versions USING (file, line)
LEFT JOIN recurring_claims USING (file, line, failure_date)
WHERE claim_known_on(failure_date, report_date) <= $as_of AND coalesce(settled_on <= $as_of, true);
