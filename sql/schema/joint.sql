-- The scale on which each mode fails: age * (usage rate / reference_rate) ^ beta.
CREATE TABLE mode_scales (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    claims BIGINT, -- The first claims with a reading that beta rests on.
    beta DOUBLE, -- 0 if age drives the mode, 1 if usage does.
    beta_se DOUBLE, -- Its standard error, with the uncertainty of the survey.
    beta_lower DOUBLE, -- Its lower confidence limit.
    beta_upper DOUBLE, -- Its upper confidence limit.
    borrowed_share DOUBLE, -- The weight of the product's other modes in beta.
    reference_rate DOUBLE, -- The geometric mean of the usage per year, when new.
    driver VARCHAR -- 'age', 'usage', 'both', or 'unclear' when neither scale can be ruled out.
);

-- The age or usage by which 1%, 5% and 10% of units have failed on the joint curve, up to three times its last point.
CREATE TABLE joint_lives (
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
    upper DOUBLE, -- The upper confidence limit; NULL when it lies beyond that range.
    extrapolated_share DOUBLE -- The share of the failures by t that comes from continuing the curves past the data.
);

-- Claims and cost per unit under other age and usage limits, were they to hold for all modes and units.
CREATE TABLE term_prices (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    age_limit_months DOUBLE, -- The age limit; NULL for none.
    usage_limit DOUBLE, -- The usage limit; NULL for none.
    is_current BOOLEAN, -- True for the terms that the next unit has for this mode, if all its units have the same.
    claims_per_unit DOUBLE, -- The claims of the next unit built within both limits, repeats included.
    claims_per_unit_lower DOUBLE, -- Its lower confidence limit.
    claims_per_unit_upper DOUBLE, -- Its upper confidence limit.
    cost_per_unit DOUBLE, -- Their cost, at the prices that the next unit's accrual assumes; NULL when claims have no cost.
    cost_per_unit_lower DOUBLE, -- Its lower confidence limit.
    cost_per_unit_upper DOUBLE, -- Its upper confidence limit; NULL while the product has no claim to price it.
    extra_cost_per_unit DOUBLE, -- The cost less that under the current limits; NULL when there are none.
    extra_cost_per_unit_lower DOUBLE, -- Its lower confidence limit.
    extra_cost_per_unit_upper DOUBLE, -- Its upper confidence limit.
    extrapolated_share DOUBLE, -- The share of the cost, or else of the claims, that lies past the data.
    reliable BOOLEAN -- False where over half is extrapolated, or few units are exposed.
);

-- How the interval of the joint curve for all modes, at its last reliable point, narrows with the size of the survey.
CREATE TABLE survey_sizes (
    as_of DATE,
    product VARCHAR,
    scale VARCHAR,
    t DOUBLE,
    unit VARCHAR,
    kind VARCHAR, -- 'grid', 'current', or 'needed': the least size that gives [analysis] precision.
    respondents BIGINT, -- The size of the survey; NULL when none is large enough.
    relative_half_width DOUBLE, -- Half the width of the interval, as a share of the estimate.
    least_half_width DOUBLE -- The same with an endless survey.
);
