-- Moment curves for light to heavy users.
CREATE TABLE usage_class_curves (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    usage_class INTEGER, -- 1 for the lightest users, and so on up.
    rate_from DOUBLE, -- The class's least usage per year; NULL when pooled products have different classes.
    rate_to DOUBLE, -- The usage per year at which the next class starts; NULL also for the last class.
    share DOUBLE, -- The share of units in the class.
    share_se DOUBLE, -- Its standard error, which is also part of se.
    t DOUBLE,
    unit VARCHAR,
    claims BIGINT,
    exposure DOUBLE,
    cdf DOUBLE,
    se DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    reliable BOOLEAN
);

-- Whether age or usage drives each failure mode.
CREATE TABLE scale_verdicts (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    verdict VARCHAR, -- 'usage', 'age', 'both' or 'too few claims'.
    message VARCHAR, -- The same in a sentence.
    claims BIGINT, -- The first claims with a reading that the verdict rests on.
    age_trend DOUBLE, -- The slope of log claim rate on log usage rate, at equal age. 0 if age drives the mode.
    age_p_value DOUBLE, -- The p-value for age_trend = 0.
    usage_trend DOUBLE, -- The same slope at equal usage. 0 if usage drives the mode.
    usage_p_value DOUBLE -- The p-value for usage_trend = 0.
);

-- The moment curves again, with every usage rate multiplied by a factor.
CREATE TABLE sensitivity (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    factor DOUBLE, -- The factor on the usage rates; 1 gives the published curve.
    t DOUBLE,
    unit VARCHAR,
    claims BIGINT,
    exposure DOUBLE,
    cdf DOUBLE,
    se DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    relative_change DOUBLE, -- cdf over the published cdf, less 1.
    reliable BOOLEAN
);
