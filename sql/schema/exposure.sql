-- Points of each stratum's censoring distribution: the share of its units still observed at t.
CREATE TABLE censoring (
    as_of DATE,
    product VARCHAR,
    segment VARCHAR,
    stratum VARCHAR, -- The month or quarter of sale, such as '2024-03' or '2024-Q1', or '(all)'.
    scale VARCHAR,
    t DOUBLE,
    unit VARCHAR,
    units DOUBLE, -- The units in service; an expected number when sale dates are estimated.
    survival DOUBLE, -- Pr(censoring time >= t): the chance that a claim at t would be in the data.
    se DOUBLE -- The standard error that is due to the survey.
);

-- The distribution of the time from failure to report, corrected for reports still to come.
CREATE TABLE reporting_lag (
    as_of DATE,
    product VARCHAR,
    t DOUBLE, -- The lag.
    unit VARCHAR,
    probability DOUBLE, -- The chance of exactly t.
    cdf DOUBLE, -- The chance of t or less.
    se DOUBLE, -- The standard error of cdf.
    cases BIGINT -- The number of observed cases behind the distribution.
);

-- The estimated distribution of the time from production to sale, when some sale dates are unknown.
CREATE TABLE sale_delay (
    as_of DATE,
    product VARCHAR,
    t DOUBLE, -- The delay.
    unit VARCHAR,
    probability DOUBLE,
    cdf DOUBLE, -- The chance of t or less.
    se DOUBLE, -- The standard error of cdf.
    cases BIGINT
);

-- Units by month of sale, and their claims by month of failure. The view nevada lays it out as a triangle.
CREATE TABLE monthly_returns (
    as_of DATE,
    product VARCHAR,
    sale_month DATE, -- The first day of the month of sale.
    failure_month DATE, -- The first day of the month of failure.
    months_in_service INTEGER, -- The difference of the two calendar months.
    units DOUBLE, -- The units sold in sale_month.
    claims BIGINT -- Their claims in failure_month, as reported so far.
);

-- A Nevada chart: one row per month of sale, with its claims in each month since.
CREATE VIEW nevada AS
SELECT
    as_of,
    product,
    sale_month,
    any_value(units) AS units, -- The units sold in sale_month.
    list(claims ORDER BY months_in_service) AS returns -- Claims in the month of sale, the month after, and so on.
FROM monthly_returns
GROUP BY as_of, product, sale_month
ORDER BY as_of, product, sale_month;
