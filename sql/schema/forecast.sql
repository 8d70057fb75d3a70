-- Claims and cost to come in each reporting month, from the units in the field on as_of.
CREATE TABLE forecasts (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    month DATE, -- The first day of the reporting month. After a mid-month as_of, the first row is the rest of that month.
    claims DOUBLE, -- The claims expected to be reported in the month.
    claims_lower DOUBLE, -- The lower prediction limit of claims.
    claims_upper DOUBLE, -- The upper prediction limit of claims.
    cost DOUBLE, -- The expected cost of those claims; NULL when the claims have no costs.
    cost_lower DOUBLE, -- The lower prediction limit of cost.
    cost_upper DOUBLE, -- The upper prediction limit of cost.
    cumulative_claims DOUBLE, -- The claims expected from as_of to the end of the month.
    cumulative_claims_lower DOUBLE, -- The lower prediction limit of that sum. Monthly limits do not add up to it.
    cumulative_claims_upper DOUBLE, -- The upper prediction limit of that sum.
    cumulative_cost DOUBLE, -- The cost expected from as_of to the end of the month.
    cumulative_cost_lower DOUBLE, -- The lower prediction limit of that sum.
    cumulative_cost_upper DOUBLE, -- The upper prediction limit of that sum.
    claims_with_plan DOUBLE, -- The month's claims with those of planned sales added; NULL when none are planned.
    claims_with_plan_lower DOUBLE, -- The lower prediction limit of claims_with_plan.
    claims_with_plan_upper DOUBLE, -- The upper prediction limit of claims_with_plan.
    cost_with_plan DOUBLE, -- The month's cost with that of planned sales added.
    cost_with_plan_lower DOUBLE, -- The lower prediction limit of cost_with_plan.
    cost_with_plan_upper DOUBLE -- The upper prediction limit of cost_with_plan.
);

-- What the units in the field on as_of will still claim and cost, undiscounted, until their warranties end.
CREATE TABLE reserves (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    units DOUBLE, -- The units sold and still within the age limit.
    claims DOUBLE, -- The claims still to be reported.
    claims_lower DOUBLE, -- The lower prediction limit of claims.
    claims_upper DOUBLE, -- The upper prediction limit of claims.
    cost DOUBLE, -- The reserve: the expected cost of those claims; NULL when the claims have no costs.
    cost_lower DOUBLE, -- The lower prediction limit of the reserve.
    cost_upper DOUBLE, -- The upper prediction limit of the reserve.
    unreported_claims DOUBLE, -- The part of claims that has been incurred but not yet reported.
    unreported_cost DOUBLE, -- The part of cost that has been incurred but not yet reported.
    extrapolated_share DOUBLE, -- The share of claims at ages too thinly observed, where a model gives the rate.
    last_month DATE, -- The first day of the last reporting month that is counted.
    to_end_of_warranty BOOLEAN -- False where there is no age limit, so that [forecast] horizon_months ends the count.
);

-- Claims and cost by month of sale and month of report: the outcomes that forecasts are scored against.
CREATE TABLE reported_claims (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    sale_month DATE, -- The first day of the month of sale.
    month DATE, -- The first day of the month of report, or of failure for a claim with no report date.
    claims BIGINT, -- The claims reported. A pair of months with none has no row.
    cost DOUBLE -- Their cost; NULL when the claims have no costs.
);

-- Each earlier month-end forecast beside what the units that it covered went on to claim, in whole months.
CREATE VIEW forecast_accuracy AS
WITH outcomes AS (
    SELECT as_of, product, mode, month, list(sale_month) AS sale_months, list(claims) AS counts, list(cost) AS costs
    FROM reported_claims
    GROUP BY as_of, product, mode, month
),
scored AS (
    SELECT
        known.as_of, f.product, f.mode, f.as_of AS forecast_as_of, f.month,
        f.claims, f.claims_lower, f.claims_upper, f.cost, f.cost_lower, f.cost_upper,
        list_transform(o.sale_months, lambda sold: sold <= f.as_of) AS covered,
        coalesce(list_sum(list_where(o.counts, covered)), 0)::BIGINT AS actual_claims,
        CASE WHEN f.cost IS NOT NULL THEN coalesce(list_sum(list_where(o.costs, covered)), 0) END AS actual_cost
    FROM (SELECT DISTINCT as_of FROM reserves) AS known
    JOIN forecasts AS f ON f.as_of = last_day(f.as_of) AND last_day(f.month) <= known.as_of
    LEFT JOIN outcomes AS o
        ON o.as_of = known.as_of AND o.product = f.product AND o.mode = f.mode AND o.month = f.month
)
SELECT
    as_of,
    product,
    mode,
    forecast_as_of, -- The as_of of the forecast. The outcome is as known on as_of.
    month, -- The first day of the reporting month.
    date_diff('month', forecast_as_of, month)::INTEGER AS months_ahead, -- 1 for the month after the forecast.
    claims, -- The claims that were forecast.
    claims_lower, -- The lower prediction limit of claims.
    claims_upper, -- The upper prediction limit of claims.
    actual_claims, -- The claims reported in the month by units sold up to forecast_as_of.
    actual_claims BETWEEN claims_lower AND claims_upper AS claims_within, -- Whether the limits held.
    cost, -- The cost that was forecast.
    cost_lower, -- The lower prediction limit of cost.
    cost_upper, -- The upper prediction limit of cost.
    actual_cost, -- The cost of actual_claims.
    actual_cost BETWEEN cost_lower AND cost_upper AS cost_within -- Whether the limits held.
FROM scored;
