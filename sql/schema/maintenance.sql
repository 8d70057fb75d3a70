-- Replacement policies for the modes under [maintenance], from the fit on the scale that drives the mode.
CREATE TABLE maintenance (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    policy VARCHAR, -- 'failure' (replace only on failure), 'age', 'block', or 'minimal_repair' (replace periodically, and repair between).
    scale VARCHAR,
    unit VARCHAR, -- Of interval and of cost_rate.
    distribution VARCHAR, -- Of the fit that was used.
    "interval" DOUBLE, -- The best one. NULL where the data do not show that planned replacement pays.
    interval_lower DOUBLE, -- The lower confidence limit of interval.
    interval_upper DOUBLE, -- The upper confidence limit of interval.
    cost_rate DOUBLE, -- Per part and unit of the scale, in the long run. Without an interval, that of replacing on failure.
    cost_rate_lower DOUBLE, -- The lower confidence limit of cost_rate.
    cost_rate_upper DOUBLE, -- The upper confidence limit of cost_rate.
    saving DOUBLE, -- The share of the cost of replacing on failure that is saved.
    saving_lower DOUBLE, -- The lower confidence limit of saving.
    saving_upper DOUBLE, -- The upper confidence limit of saving.
    availability DOUBLE, -- The share of time that the part is up. NULL without repair_days.
    extrapolated BOOLEAN, -- The interval, or without one the mean life, lies beyond the data.
    reliable BOOLEAN, -- As for the fit.
    note VARCHAR -- What to know before using the row.
);

-- The stock that meets the demand of the units sold so far, over the lead time under [spares].
CREATE TABLE spares (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    cover VARCHAR, -- 'inside' or 'outside' the warranty, or 'all'. One stock for all is smaller than the two together.
    lead_time_days DOUBLE, -- The days that the stock must last.
    service_level DOUBLE, -- The chance that the stock lasts.
    scale VARCHAR,
    distribution VARCHAR, -- Of the fit that was used.
    demand DOUBLE, -- The failures expected in the lead time.
    demand_lower DOUBLE, -- The lower confidence limit of demand.
    demand_upper DOUBLE, -- The upper confidence limit of demand.
    stock BIGINT, -- Allows for chance and for the error of the fit.
    extrapolated_share DOUBLE, -- The share of the demand that comes from lives beyond the data.
    reliable BOOLEAN, -- As for the fit.
    note VARCHAR -- What to know before using the row.
);
