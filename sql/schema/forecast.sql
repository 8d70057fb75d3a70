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
    cost_with_plan_upper DOUBLE, -- The upper prediction limit of cost_with_plan.
    currency VARCHAR -- The currency of the amounts, as stated under [money]; NULL when none is.
);

-- What the units in the field on as_of will still claim and cost until their warranties end.
CREATE TABLE reserves (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    units DOUBLE, -- The units sold and still within the age limit.
    claims DOUBLE, -- The claims still to be reported.
    claims_lower DOUBLE, -- The lower prediction limit of claims.
    claims_upper DOUBLE, -- The upper prediction limit of claims.
    cost DOUBLE, -- The reserve: the expected cost of those claims, at the prices of their time and undiscounted; NULL when the claims have no costs.
    cost_lower DOUBLE, -- The lower prediction limit of the reserve.
    cost_upper DOUBLE, -- The upper prediction limit of the reserve.
    unreported_claims DOUBLE, -- The part of claims that has been incurred but not yet reported.
    unreported_cost DOUBLE, -- The part of cost that has been incurred but not yet reported.
    extrapolated_share DOUBLE, -- The share of claims at ages too thinly observed, where a model gives the rate.
    last_month DATE, -- The first day of the last reporting month that is counted.
    to_end_of_warranty BOOLEAN, -- False where there is no age limit, so that [forecast] horizon_months ends the count.
    currency VARCHAR,
    inflation DOUBLE, -- The yearly rise of prices that the reserve assumes, stated or estimated: 0.06 is 6%.
    discounted_cost DOUBLE, -- The reserve's present value at [money] discount_rate; NULL when none is stated.
    discounted_cost_lower DOUBLE, -- The lower prediction limit of discounted_cost.
    discounted_cost_upper DOUBLE, -- The upper prediction limit of discounted_cost.
    new_sales DOUBLE, -- The cost to the end of warranty of the units sold in the month of as_of.
    paid DOUBLE, -- The cost of the covered claims reported in the month of as_of. Under dated rates, each amount is at the rate of the day of its report.
    paid_to_date DOUBLE -- The cost of all covered claims reported by as_of.
);

-- The part of each reserve's paid_to_date that was billed in another currency, and that currency's closing rate.
CREATE TABLE paid_by_currency (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    claim_currency VARCHAR, -- The currency in which the claims were billed.
    rate DOUBLE, -- What one of claim_currency is worth on as_of.
    amount DOUBLE, -- The cost of the covered claims reported by as_of, in claim_currency.
    paid_to_date DOUBLE, -- The same, as it counts in the reserve's paid_to_date.
    exchange DOUBLE, -- The amounts reported in the month at the rates of their own days, less the same at the closing rate.
    currency VARCHAR
);

-- How each reserve moved since the month before: opening + new_sales - paid + change_in_estimate = closing.
CREATE VIEW reserve_movements AS
WITH months AS (
    SELECT closed.as_of, max(opened.as_of) AS opening_as_of, any_value(closed.currency) AS currency,
        bool_or(opened.currency <> closed.currency) AS converted
    FROM (SELECT DISTINCT as_of, currency FROM reserves WHERE paid IS NOT NULL) AS closed
    LEFT JOIN (SELECT DISTINCT as_of, currency FROM reserves) AS opened
        ON date_diff('month', opened.as_of, closed.as_of) = 1
    GROUP BY closed.as_of
),
stated_rates AS (
    SELECT as_of, [json_extract_string(settings, '$.money.rates'), json_extract_string(settings, '$.money.dated_rates')] AS rates,
        as_of IN (SELECT as_of FROM paid_by_currency) AS by_currency
    FROM runs
),
/* A new rate revalues what was paid before. That is no payment, so it is taken off the change in paid_to_date. */
revalued AS (
    SELECT as_of, product, mode,
        sum(paid_to_date) - sum(exchange) - sum(amount) * coalesce(max(rate), max(opening_rate)) AS amount
    FROM (
        SELECT as_of, product, mode, claim_currency, amount, paid_to_date, exchange, rate, NULL AS opening_rate
        FROM paid_by_currency
        UNION ALL
        SELECT m.as_of, p.product, p.mode, p.claim_currency, -p.amount, -p.paid_to_date, 0, NULL, p.rate
        FROM months AS m JOIN paid_by_currency AS p ON p.as_of = m.opening_as_of
    )
    GROUP BY as_of, product, mode, claim_currency
),
sides AS (
    SELECT m.as_of, r.product, r.mode, 0 AS opening, r.cost AS closing, r.new_sales, r.paid,
        r.paid_to_date - coalesce(v.amount, 0) AS paid_to_date, 0 AS paid_before, false AS untracked
    FROM months AS m JOIN reserves AS r USING (as_of)
    LEFT JOIN (SELECT as_of, product, mode, round(sum(amount), 6) AS amount FROM revalued GROUP BY ALL) AS v
        USING (as_of, product, mode)
    UNION ALL
    SELECT m.as_of, r.product, r.mode, r.cost, 0, 0, 0, 0, r.paid_to_date,
        r.paid_to_date IS NULL OR (later.by_currency AND NOT earlier.by_currency AND later.rates IS DISTINCT FROM earlier.rates)
    FROM months AS m JOIN reserves AS r ON r.as_of = m.opening_as_of AND m.converted IS NOT TRUE
    LEFT JOIN stated_rates AS later ON later.as_of = m.as_of
    LEFT JOIN stated_rates AS earlier ON earlier.as_of = m.opening_as_of
),
moved AS (
    SELECT
        as_of, product, mode, currency,
        CASE WHEN converted IS NOT TRUE THEN opening_as_of END AS opened_on,
        CASE WHEN opened_on IS NOT NULL THEN coalesce(sum(opening), 0) END AS opening_cost,
        coalesce(sum(new_sales), 0) AS new_cost,
        CASE WHEN opened_on IS NULL OR bool_or(untracked) THEN sum(paid)
            ELSE sum(paid_to_date) - sum(paid_before) END AS paid_cost,
        coalesce(sum(closing), 0) AS closing_cost,
        closing_cost - (opening_cost + new_cost - paid_cost) AS change,
        converted
    FROM sides JOIN months USING (as_of)
    GROUP BY as_of, product, mode, currency, opening_as_of, converted
),
ranked AS (
    SELECT *,
        change IS NOT NULL
        AND (product <> '(all)' OR bool_and(product = '(all)') OVER (PARTITION BY as_of))
        AND (mode <> '(all)' OR bool_and(mode = '(all)') OVER (PARTITION BY as_of, product)) AS finest
    FROM moved
)
SELECT
    as_of,
    product,
    mode,
    opened_on AS opening_as_of, -- The as_of of the month before; NULL when that month is not there to open with.
    opening_cost AS opening, -- The reserve on opening_as_of.
    new_cost AS new_sales, -- What the units sold in the month will cost to the end of their warranties.
    paid_cost AS paid, -- The cost of the covered claims that came on file since opening_as_of, or else in the month.
    change AS change_in_estimate, -- The rest of the movement: what has been learnt about the units sold earlier.
    closing_cost AS closing, -- The reserve on as_of.
    currency,
    CASE WHEN finest THEN row_number() OVER (PARTITION BY as_of, finest ORDER BY abs(change) DESC, product, mode)
    END::INTEGER AS change_rank, -- 1 for the product and mode whose estimate changed most; NULL for a sum of other rows.
    CASE
        WHEN converted THEN 'The month before is in another currency. Run it again to get an opening reserve.'
        WHEN opened_on IS NULL THEN 'The month before is missing, so there is no opening reserve. Backfill it.'
    END AS note -- Why the row has no opening reserve.
FROM ranked;

-- Cost per unit to the end of warranty, by production month and for the next unit built.
CREATE TABLE accruals (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    production_month DATE, -- The first day of the batch's month; for the next unit, of the month after as_of.
    batch_by VARCHAR, -- 'production', or 'sale' where claims cannot be traced to production dates; 'mixed' in a sum of both.
    next_unit BOOLEAN, -- True for the next unit built, whose cost is the amount to accrue on a sale.
    units DOUBLE, -- The units of the batch that have been sold; NULL for the next unit.
    claims_per_unit DOUBLE, -- The claims reported and still to come, over the units.
    paid_per_unit DOUBLE, -- The part of cost_per_unit that has been reported.
    cost_per_unit DOUBLE, -- The cost reported and still to come, over the units; NULL when the claims have no costs.
    cost_per_unit_lower DOUBLE, -- The lower prediction limit; for the next unit, the confidence limit of its expected cost.
    cost_per_unit_upper DOUBLE, -- The upper limit, likewise.
    currency VARCHAR,
    claims_per_unit_lower DOUBLE, -- The lower limit of claims_per_unit, of the same kind as that of the cost.
    claims_per_unit_upper DOUBLE -- Its upper limit.
);

-- The model's reserve beside those of the textbook methods, which allow for no change and no age not yet reached.
CREATE TABLE reserve_methods (
    as_of DATE,
    product VARCHAR,
    method VARCHAR, -- 'model', 'age_table', 'chain_ladder', 'cape_cod' or 'bornhuetter_ferguson'.
    cost DOUBLE, -- The reserve by that method; NULL when the claims have no costs, or cover no whole month.
    currency VARCHAR
);

-- What the forecast's model found in the claims.
CREATE TABLE forecast_effects (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    kind VARCHAR, -- 'step', 'drift', 'batch' or 'defect' in quality; 'season', 'burst' or 'shift' in time; 'inflation', 'price' or 'credits' in cost; 'stop' or 'lag'.
    first_month DATE, -- The first day of the month: of production for a step, batch or defect, of failure for a burst, shift or lag.
    last_month DATE, -- The first day of a burst's or defect's last month.
    ratio DOUBLE, -- The factor on the claim rate, price or mean lag. Drift and inflation are a year; a season is peak over trough.
    ratio_lower DOUBLE, -- The lower confidence limit of ratio, where it has one.
    ratio_upper DOUBLE, -- The upper confidence limit of ratio, where it has one.
    description VARCHAR -- The effect in plain words.
);

-- The track record: forecasts made from the records of 3, 6 and 12 months ago, beside what has happened since.
CREATE TABLE backtests (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    months_back INTEGER, -- The number of whole months that the forecast covers, up to the last month end.
    forecast_as_of DATE, -- The forecast used the units sold and the claims reported by this day.
    claims DOUBLE, -- The claims that were forecast for all those months together.
    claims_lower DOUBLE, -- The lower prediction limit of claims.
    claims_upper DOUBLE, -- The upper prediction limit of claims.
    actual_claims BIGINT, -- The claims that those units then reported.
    claims_within BOOLEAN, -- Whether the limits held.
    cost DOUBLE, -- The cost that was forecast.
    cost_lower DOUBLE, -- The lower prediction limit of cost.
    cost_upper DOUBLE, -- The upper prediction limit of cost.
    actual_cost DOUBLE, -- The cost of actual_claims.
    cost_within BOOLEAN, -- Whether the limits held.
    currency VARCHAR
);

-- Claims and cost by month of sale and month of report: the outcomes that forecasts are scored against.
CREATE TABLE reported_claims (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    sale_month DATE, -- The first day of the month of sale.
    month DATE, -- The first day of the month of report, or of failure for a claim with no report date.
    claims BIGINT, -- The claims reported. A pair of months with none has no row.
    cost DOUBLE, -- Their cost; NULL when the claims have no costs.
    currency VARCHAR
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
