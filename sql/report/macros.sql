-- JSON has no NaN or infinity, and every digit makes the file larger.
CREATE TEMP MACRO finite(x) AS CASE WHEN isfinite(x) THEN x END;
CREATE TEMP MACRO significant(x, digits) AS CASE
    WHEN x = 0 THEN 0
    WHEN isfinite(x) THEN round(x, greatest(digits - 1 - floor(log10(abs(x))), 0)::INTEGER)
END;
-- For numbers that the page rounds again and quotes.
CREATE TEMP MACRO short(x) AS significant(x, 6);
-- For numbers that are only drawn, or shown as they are.
CREATE TEMP MACRO rough(x) AS significant(x, 3);
CREATE TEMP MACRO month_number(day) AS year(day) * 12 + month(day) - 1;

-- Ages that the tables count in days may be shown in months.
SET VARIABLE ticks = $ticks;
SET VARIABLE monthly = $monthly;
CREATE TEMP MACRO life(t, scale) AS if(scale = 'age', t / getvariable('ticks'), t);
-- For points of a grid: 730 days are 24 months, not 23.98.
CREATE TEMP MACRO shown(t, scale) AS CASE
    WHEN scale <> 'age' OR getvariable('ticks') = 1 THEN t
    WHEN round(life(t, scale)) > 0 AND abs(t - round(life(t, scale)) * getvariable('ticks')) <= 1
        THEN round(life(t, scale))
    ELSE round(life(t, scale), 2)
END;

-- A month that was published before there were signals has only its alerts.
CREATE TEMP MACRO signals_or_alerts(day) AS TABLE
FROM signals WHERE as_of = day
UNION ALL BY NAME
SELECT
    row_number() OVER (ORDER BY observed - expected DESC, product, mode, production_month) AS rank,
    rank::VARCHAR AS signal_id, product, mode, 'batch' AS kind, 'alert' AS level, first_fired = as_of AS is_new,
    first_fired, active, production_month AS first_month, production_month AS last_month, batch_by,
    format(
        'Of {:,} units {} in {}, {:,} have claimed, where earlier production would give {:.1f}.',
        round(units)::BIGINT, if(batch_by = 'sale', 'sold', 'built'), strftime(production_month, '%B %Y'), observed, expected
    ) AS description
FROM alerts
WHERE as_of = day AND NOT EXISTS (FROM signals WHERE as_of = day);

-- A signal is pressing while its evidence holds, unless a review has marked it as known or closed.
CREATE TEMP MACRO listed_signals(day) AS TABLE
SELECT
    *, active AND coalesce(status NOT IN ('known', 'closed'), true) AS pressing,
    node_key(coalesce(product_level, 'product'), product) AS product_key, node_key(coalesce(mode_level, 'mode'), mode) AS mode_key,
    product_key <> product OR mode_key <> mode AS of_group,
    kind IN ('burst', 'records', 'wear_out', 'text') AS by_report,
    row_number() OVER (ORDER BY pressing DESC, active DESC, rank) AS place
FROM signals_or_alerts(day);

-- Each batch's claims and cost per unit by some numbers of months in service. A month of age adds its claims over
-- its exposure, which leaves out the units not yet so old and the share of claims not yet reported.
-- `cells` names batch_claims, or a part of it.
CREATE TEMP MACRO by_production(cells, day) AS TABLE
WITH running AS (
    SELECT
        product, mode, production_month, batch_by,
        -- Where age is counted in calendar months, the month of sale is month 0.
        months_in_service + (NOT getvariable('monthly'))::INTEGER AS months,
        1000 * sum(observed / exposure) OVER ages AS claims_per_1000,
        sum(cost / exposure) OVER ages AS cost_per_unit,
        -- A point needs every younger age, and half of the batch's units at each.
        count(*) OVER ages = months_in_service + 1
            AND min(exposure) OVER ages >= 0.5 * max(exposure) OVER (PARTITION BY product, mode, production_month)
            AND (months_in_service > 0 OR lead(exposure) OVER ages >= 0.5 * exposure) AS mature
    FROM query_table(cells)
    WHERE as_of = day AND exposure > 0
    WINDOW ages AS (PARTITION BY product, mode, production_month ORDER BY months_in_service)
)
SELECT product, mode, production_month, batch_by, months AS months_in_service, claims_per_1000, cost_per_unit
FROM running
WHERE mature AND (months IN (1, 3, 6) OR (months > 0 AND months % 12 = 0));

-- The curves that people are shown: joint ones where there are any, else the moment estimator's.
-- `points` names a part of curves that has whole curves: on a wide fleet, all would take seconds.
CREATE TEMP MACRO best_curves(points, day) AS TABLE
FROM query_table(points)
WHERE as_of = day AND estimator IN ('joint', 'moment')
QUALIFY estimator = min(estimator) OVER (PARTITION BY product, segment, mode, scale);

CREATE TEMP MACRO best_lives(points, day) AS TABLE
FROM (
    SELECT *, 'joint' AS estimator FROM joint_lives WHERE as_of = day
    UNION ALL BY NAME
    SELECT *, 'moment' AS estimator FROM lives WHERE as_of = day
)
SEMI JOIN best_curves(points, day) USING (product, segment, mode, scale, estimator);
