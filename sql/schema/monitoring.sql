-- Batches that have claimed more than earlier production did at the same age. An alert stays once it has fired.
CREATE TABLE alerts (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    production_month DATE, -- The first day of the batch's month: of production, or of sale where batch_by says so.
    batch_by VARCHAR, -- 'production', or 'sale' where claims cannot be traced to production dates.
    units DOUBLE, -- The units affected: those of the batch that have been sold.
    observed BIGINT, -- The batch's units with such a claim.
    expected DOUBLE, -- The number that the rate model gives at the quality of earlier production.
    ratio DOUBLE, -- observed / expected; NULL when less than half a claim was expected.
    first_fired DATE, -- The first month end at which the evidence passed the threshold.
    p_value DOUBLE, -- At the last month end: the chance of so many claims from a batch at the tolerated ratio.
    active BOOLEAN -- Whether the evidence still passes the threshold at the last month end.
);

-- Claims by production month and age at failure, with their exposure: the cells of a heat map.
CREATE TABLE batch_claims (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    production_month DATE, -- The first day of the batch's month: of production, or of sale where batch_by says so.
    batch_by VARCHAR, -- 'production' or 'sale'; 'mixed' for pooled products that differ in this.
    months_in_service INTEGER, -- Whole months of age at failure, from 0.
    observed BIGINT, -- The claims reported so far, repeat claims included.
    exposure DOUBLE, -- The months in service at this age, summed over units, less the share not yet reported.
    expected DOUBLE, -- The claims that the product's rate over all batches would give with this exposure.
    cost DOUBLE, -- The cost of the observed claims; NULL when claims have no cost.
    units DOUBLE, -- The units of the batch that have been sold.
    fitted DOUBLE -- The claims on file that the rate model expects, with all that it has found.
);

-- The counts that the rate model is fitted to, by production month and month of age, for the newest month only.
CREATE VIEW triangle AS
SELECT
    as_of,
    product,
    mode,
    production_month, -- The first day of the batch's month: of production, or of sale where batch_by says so.
    batch_by, -- 'production' or 'sale'; 'mixed' for pooled products that differ in this.
    months_in_service, -- Whole months of age at failure, from 0.
    units, -- The units of the batch that have been sold. Each age of the batch repeats them.
    exposure, -- The months within the age limit at this age, summed over units, less the share not yet reported.
    observed AS claims, -- The claims reported so far, repeat claims included.
    cost, -- Their cost; NULL when claims have no cost.
    fitted AS expected -- The claims on file that the rate model expects.
FROM batch_claims
WHERE as_of = (SELECT max(as_of) FROM runs);
