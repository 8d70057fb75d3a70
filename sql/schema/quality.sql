-- Claims, cost and reserve for each pair of a node of the products and a node of the modes. Each pair of levels adds up to the same total.
CREATE TABLE breakdown (
    as_of DATE,
    product_level VARCHAR, -- '(all)', a column of [hierarchy] products, or 'product'.
    product VARCHAR, -- The node at that level: '(all)', a family or the like, or a product.
    product_parent VARCHAR, -- The node one level up; NULL for '(all)'.
    mode_level VARCHAR, -- '(all)', a column of [hierarchy] modes, or 'mode'.
    mode VARCHAR, -- The node at that level: '(all)', a system or the like, or a mode.
    mode_parent VARCHAR, -- The node one level up; NULL for '(all)'.
    claims BIGINT, -- All claims reported so far.
    cost DOUBLE, -- Their cost on file; NULL when claims have no cost.
    claims_last_12_months BIGINT, -- Those reported in the 12 months up to as_of.
    claims_previous_12_months BIGINT, -- Those reported in the 12 months before that.
    cost_last_12_months DOUBLE, -- The cost of the claims reported in the 12 months up to as_of.
    cost_previous_12_months DOUBLE, -- The cost of those reported in the 12 months before that.
    reserve DOUBLE, -- The cost still to be reported on the units sold, as in reserves.cost.
    reserve_lower DOUBLE, -- The node's own lower prediction limit. Limits do not add up.
    reserve_upper DOUBLE, -- Its upper prediction limit.
    currency VARCHAR
);

-- Each value of a factor against the factor's other values, at equal product, month of production, age and season.
CREATE TABLE comparisons (
    as_of DATE,
    factor VARCHAR, -- A column of [alerts] factors or claim_factors.
    source VARCHAR, -- 'sales' for a factor of the units, or 'claims' for one of the claims.
    value VARCHAR, -- The factor's value.
    mode VARCHAR,
    units DOUBLE, -- The units sold that have the value; NULL for a factor of the claims.
    observed BIGINT, -- The claims that have the value.
    expected DOUBLE, -- Their number at the other values' rate; for a factor of the claims, at the others' mix of modes. NULL if nothing is comparable.
    ratio DOUBLE, -- observed / expected, shrunk towards the usual ratio where the claims are few.
    ratio_lower DOUBLE,
    ratio_upper DOUBLE,
    cost_ratio DOUBLE, -- The cost per claim over that of the other values, for the same product, mode and time. It is shrunk too.
    cost_ratio_lower DOUBLE, -- The lower limit of cost_ratio.
    cost_ratio_upper DOUBLE, -- The upper limit of cost_ratio.
    excess_cost DOUBLE, -- The cost so far beyond that of the other values, by both ratios; negative for a saving.
    stands_out BOOLEAN, -- Whether either ratio is too high for chance and the factor's usual spread. At most 5% of these are expected to be false.
    currency VARCHAR
);

-- Each month of production against each of the [[targets]].
CREATE TABLE target_status (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    months_in_service INTEGER, -- The age by which the claims are counted.
    target DOUBLE, -- The most claims per unit that the target allows.
    production_month DATE, -- The first day of the batch's month: of production, or of sale where batch_by says so.
    batch_by VARCHAR, -- 'production' or 'sale'; 'mixed' for pooled products that differ in this.
    units DOUBLE, -- The units of the batch that have been sold.
    observed BIGINT, -- Their claims so far, up to that age.
    claims_per_unit DOUBLE, -- Those claims and the ones that the rate model still expects up to that age, per unit.
    claims_per_unit_lower DOUBLE, -- The lower prediction limit of claims_per_unit.
    claims_per_unit_upper DOUBLE, -- The upper prediction limit of claims_per_unit.
    verdict VARCHAR -- 'on target' or 'off target' once both limits are on one side of the target, and until then 'too early'.
);
