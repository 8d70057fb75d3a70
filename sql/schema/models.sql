-- Distributions fitted to the life until a first claim, by maximum likelihood.
CREATE TABLE fits (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    distribution VARCHAR, -- The fitted distribution, such as 'weibull'.
    unit VARCHAR,
    claims BIGINT, -- The first claims that the fit rests on.
    parameters VARCHAR, -- All parameters as a JSON object. fit_parameters has their limits.
    shape DOUBLE, -- The shape parameter, where there is one. A Weibull's is above 1 for wear-out.
    shape_lower DOUBLE, -- The lower confidence limit of the shape.
    shape_upper DOUBLE, -- The upper confidence limit of the shape.
    scale_parameter DOUBLE, -- The scale parameter, where there is one. A Weibull's is the characteristic life.
    scale_parameter_lower DOUBLE, -- The lower confidence limit of the scale parameter.
    scale_parameter_upper DOUBLE, -- The upper confidence limit of the scale parameter.
    b10 DOUBLE, -- The life by which 10% of units fail; NULL if the model never gets there.
    b10_lower DOUBLE, -- Its lower confidence limit. With no claims, the exponential's one-sided bound.
    b10_upper DOUBLE, -- Its upper confidence limit.
    b10_extrapolated BOOLEAN, -- True if b10 lies beyond the data, so that it rests on the distribution alone.
    log_likelihood DOUBLE, -- The maximum; comparable only within one product, mode and scale.
    aic DOUBLE, -- Akaike's information criterion; lower is better.
    aic_rank BIGINT, -- 1 for the lowest aic of this product, mode and scale.
    largest_gap DOUBLE, -- The largest difference from the moment curve, where enough units are exposed.
    converged BOOLEAN, -- False if the data single out no member of the distribution; note says why.
    reliable BOOLEAN, -- False with no fit, under 10 claims, or a fit that departs from the moment curve.
    note VARCHAR -- Why there is no fit, or why it is not reliable.
);

-- The parameters of each converged fit.
CREATE TABLE fit_parameters (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    distribution VARCHAR, -- The fitted distribution, such as 'weibull'.
    parameter VARCHAR, -- Its name, such as 'scale', 'shape', 'mu', 'sigma', 'rate' or 'fraction'.
    estimate DOUBLE, -- Its value.
    se DOUBLE,
    lower DOUBLE,
    upper DOUBLE
);

-- Points of the fitted curves, within the data and beyond. The limits assume that the distribution is right.
CREATE TABLE fitted_curves (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    distribution VARCHAR, -- The fitted distribution, such as 'weibull'.
    aic_rank BIGINT, -- 1 for the lowest aic of this product, mode and scale.
    t DOUBLE,
    unit VARCHAR,
    cdf DOUBLE,
    se DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    extrapolated BOOLEAN, -- True beyond the last t at which 1% of the units are exposed.
    reliable BOOLEAN -- As in fits. It says nothing of whether the distribution holds beyond the data.
);

-- Probability plots: where the distribution fits, y follows fitted_y.
CREATE TABLE probability_plots (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    distribution VARCHAR, -- The fitted distribution, such as 'weibull'.
    paper VARCHAR, -- The vertical axis: 'weibull' is ln(-ln(1 - F)), 'lognormal' the probit, 'loglogistic' the logit.
    t DOUBLE,
    unit VARCHAR,
    cdf DOUBLE, -- The moment curve at t.
    fitted_cdf DOUBLE, -- The fitted curve at t.
    x DOUBLE, -- The natural logarithm of the life at which t ends; for an age in days, of t + 0.5.
    y DOUBLE, -- The height of cdf on the paper.
    fitted_y DOUBLE, -- The height of fitted_cdf on the paper.
    fitted_lower DOUBLE, -- The lower confidence limit of fitted_cdf.
    fitted_upper DOUBLE -- The upper confidence limit of fitted_cdf.
);

-- Each segment against a reference segment, by a Weibull whose shape they share.
CREATE TABLE segment_effects (
    as_of DATE,
    product VARCHAR, -- The product, or '(all)', where the segments are compared within each product.
    segment VARCHAR, -- A segment such as 'region=North'.
    reference VARCHAR, -- The segment that it is compared with: the largest that has claims.
    mode VARCHAR,
    scale VARCHAR,
    claims BIGINT, -- The segment's first claims.
    reference_claims BIGINT, -- The reference's first claims.
    life_ratio DOUBLE, -- 0.7 means that the segment's units last 0.7 times as long as the reference's.
    life_ratio_lower DOUBLE, -- The lower confidence limit of life_ratio.
    life_ratio_upper DOUBLE, -- The upper confidence limit of life_ratio.
    hazard_ratio DOUBLE, -- The segment's hazard over the reference's.
    hazard_ratio_lower DOUBLE, -- The lower confidence limit of hazard_ratio.
    hazard_ratio_upper DOUBLE, -- The upper confidence limit of hazard_ratio.
    reliable BOOLEAN, -- False with no estimate, or under 10 claims in the segment or the reference.
    note VARCHAR -- Why there is no estimate.
);

-- All claims, repeats included, as a Poisson process: with a constant rate, and as a power law.
CREATE TABLE claim_processes (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    scale VARCHAR,
    unit VARCHAR,
    claims BIGINT, -- The claims that the fits rest on.
    rate DOUBLE, -- Claims per unit in service and per day, month or unit of usage, if that rate is constant.
    rate_lower DOUBLE, -- The lower confidence limit of the rate.
    rate_upper DOUBLE, -- The upper confidence limit of the rate.
    shape DOUBLE, -- The power law has (t / scale_parameter) ^ shape claims per unit by t. NULL: no fit.
    shape_lower DOUBLE, -- The lower confidence limit of the shape.
    shape_upper DOUBLE, -- The upper confidence limit of the shape.
    scale_parameter DOUBLE, -- The age or usage at which the power law reaches one claim per unit.
    scale_parameter_lower DOUBLE, -- The lower confidence limit of the scale parameter.
    scale_parameter_upper DOUBLE, -- The upper confidence limit of the scale parameter.
    trend_z DOUBLE, -- Standard normal if the rate is constant; positive when claims come faster with t.
    trend_p_value DOUBLE, -- The two-sided p-value of trend_z; NULL under 10 claims.
    reliable BOOLEAN -- False with no power law, or under 10 claims.
);

-- The share of systems failed, for the blocks under [systems]. Their parts are taken to fail independently.
CREATE TABLE system_curves (
    as_of DATE,
    product VARCHAR,
    system VARCHAR, -- The system's name in the config.
    scale VARCHAR,
    source VARCHAR, -- 'curves': from the modes' moment curves. 'fits': from each mode's fit with the lowest aic.
    t DOUBLE,
    unit VARCHAR,
    cdf DOUBLE, -- The share of systems that have failed by t.
    lower DOUBLE,
    upper DOUBLE,
    extrapolated BOOLEAN, -- True for a fit beyond the last t at which 1% of the units are exposed.
    reliable BOOLEAN -- False if the curve or fit of any part is not reliable.
);
