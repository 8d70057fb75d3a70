-- Points of first-failure curves: the share of units that have had a claim by an age or a usage.
CREATE TABLE curves (
    as_of DATE, -- The day whose knowledge the row holds: a month's end, or earlier for a provisional result.
    product VARCHAR, -- The product, or '(all)' for all products pooled.
    segment VARCHAR, -- A segment such as 'region=North', or '(all)'.
    mode VARCHAR, -- The failure mode, or '(all)' for any mode.
    scale VARCHAR, -- 'age' or 'usage'.
    estimator VARCHAR, -- 'joint' (age and usage together), 'moment' or 'ml' (maximum likelihood).
    t DOUBLE, -- The age or usage, inclusive.
    unit VARCHAR, -- The unit of t: 'days', 'months' or the unit of usage.
    claims BIGINT, -- The claims counted up to t.
    exposure DOUBLE, -- The expected number of units whose claim at t would be in the data.
    cdf DOUBLE, -- The share of units that have failed by t.
    se DOUBLE, -- The standard error, with the uncertainty of the survey, the lag and the sale delay.
    se_known_censoring DOUBLE, -- The standard error if the censoring distribution were known exactly.
    survey_share DOUBLE, -- The share of the variance that is due to the survey.
    lower DOUBLE, -- The lower confidence limit.
    upper DOUBLE, -- The upper confidence limit.
    survival DOUBLE, -- 1 - cdf.
    hazard DOUBLE, -- The average hazard rate per unit of t since the previous grid point.
    cumulative_hazard DOUBLE, -- Minus the logarithm of survival; a step that ends at survival 0 adds 1.
    reliable BOOLEAN, -- False where so few units are exposed that one claim would move the estimate visibly, and past an unexplained stop in the claims; also where over half is extrapolated.
    extrapolated_share DOUBLE -- The share of a joint cdf that comes from continuing the curves past the data.
);

-- The age or usage by which 1%, 5% and 10% of units have failed, where the moment curve gets that far.
CREATE TABLE lives (
    as_of DATE,
    product VARCHAR,
    segment VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    life VARCHAR, -- 'B1', 'B5' or 'B10'.
    fraction DOUBLE, -- The share of units failed.
    t DOUBLE, -- The life.
    unit VARCHAR,
    lower DOUBLE,
    upper DOUBLE -- The upper confidence limit; NULL when it lies beyond the data.
);

-- Mean claims and cost per unit by an age or a usage, repeat claims included.
CREATE TABLE claim_rates (
    as_of DATE,
    product VARCHAR,
    segment VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    basis VARCHAR, -- 'covered': what the warranty pays, by age. 'unlimited': as if there were no usage limit.
    t DOUBLE,
    unit VARCHAR,
    claims BIGINT,
    exposure DOUBLE,
    claims_per_unit DOUBLE, -- The mean number of claims per unit by t.
    claims_per_unit_se DOUBLE, -- Its standard error, taken over units.
    claims_per_unit_lower DOUBLE, -- Its lower confidence limit.
    claims_per_unit_upper DOUBLE, -- Its upper confidence limit.
    cost_per_unit DOUBLE, -- The mean cost per unit by t, net of credits; NULL when claims have no cost.
    cost_per_unit_se DOUBLE, -- Its standard error, taken over units.
    cost_per_unit_lower DOUBLE, -- Its lower confidence limit.
    cost_per_unit_upper DOUBLE, -- Its upper confidence limit; NULL while the group has no claim to price it.
    reliable BOOLEAN
);

-- The share of units whose first failure is of each mode. The modes sum to the curve of '(all)'.
CREATE TABLE cumulative_incidence (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    t DOUBLE,
    unit VARCHAR,
    claims BIGINT,
    exposure DOUBLE,
    cdf DOUBLE, -- The share of units that have failed by t, with this mode first.
    se DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    reliable BOOLEAN
);

-- The joint distribution of two failure modes on the same unit.
CREATE TABLE mode_pairs (
    as_of DATE,
    product VARCHAR,
    mode_a VARCHAR, -- One mode.
    mode_b VARCHAR, -- The other mode.
    scale VARCHAR,
    t_a DOUBLE, -- The age or usage for mode_a.
    t_b DOUBLE, -- The age or usage for mode_b.
    unit VARCHAR,
    claims BIGINT, -- The units seen with both.
    cdf DOUBLE, -- The share of units that have had mode_a by t_a and mode_b by t_b.
    se DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    cdf_if_independent DOUBLE -- The product of the two modes' own curves.
);
