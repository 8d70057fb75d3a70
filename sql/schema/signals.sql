-- What to look into: changes in the product or in its records, with the costliest first.
CREATE TABLE signals (
    as_of DATE,
    signal_id VARCHAR, -- Stays the same from month to month, also when a batch grows into a step.
    rank INTEGER, -- 1 for the largest excess still to come, over all products. Known and closed signals come last.
    product VARCHAR, -- A product; or '(all)' or another node of the hierarchy, where the problem spans products.
    mode VARCHAR, -- A mode, '(all)', or another node of the hierarchy.
    kind VARCHAR, -- 'batch', 'step' (all production from a month on), 'drift', 'burst' (calendar months), 'wear_out' (an age), 'text' (words in the claims), or 'records'.
    level VARCHAR, -- 'alert', or 'watch' on weaker evidence. That of a batch, step or drift stays once fired.
    is_new BOOLEAN, -- Whether the last month end put it on the list, or made it an alert.
    first_fired DATE, -- The first month end at which it reached its level.
    active BOOLEAN, -- Whether the evidence is still at least that of a watch.
    production_month DATE, -- The first month of a batch or step; NULL for the other kinds.
    first_month DATE, -- The first month that it covers: of production for a batch, step or drift, and otherwise of failure.
    last_month DATE, -- The last such month.
    batch_by VARCHAR, -- 'production', or 'sale' where claims cannot be traced to production dates.
    units DOUBLE, -- The units sold from those months; NULL where they are months of failure.
    observed BIGINT, -- The units with such a claim; for a defect, or for months of failure, the claims.
    expected DOUBLE, -- The number that the rate model gives without the problem, allowing for age, season and lag.
    ratio DOUBLE, -- observed / expected; for drift, the factor for each year of production.
    p_value DOUBLE, -- The chance of so many claims if nothing had changed, before allowing for the number of tests.
    excess_claims DOUBLE, -- The claims still to come on units sold, beyond those at the earlier rate.
    excess_cost DOUBLE, -- Their cost; NULL when claims have no cost.
    excess_cost_to_date DOUBLE, -- The cost of the excess that has been reported.
    currency VARCHAR,
    description VARCHAR, -- The signal in one sentence.
    cause VARCHAR, -- In one sentence: what explains it, that no factor does, or that none was searched.
    product_level VARCHAR, -- The level of `product`, as in breakdown.
    mode_level VARCHAR, -- The level of `mode`, likewise.
    words VARCHAR, -- The words that have become commoner in the texts of its claims, separated by commas.
    units_at_risk BIGINT, -- The units that signal_scopes describes; NULL where the problem is not one of certain units.
    cost_to_come DOUBLE, -- All that its claims are still to cost on those units, excess_cost included.
    cost_to_come_lower DOUBLE, -- The lower prediction limit of cost_to_come.
    cost_to_come_upper DOUBLE, -- The upper prediction limit of cost_to_come.
    break_even_cost_per_unit DOUBLE, -- excess_cost / units_at_risk: a field action that cures it pays if it costs less a unit.
    status VARCHAR, -- 'open'; 'known' or 'closed' by one of the [[reviews]]; or 'reopened' if it has since got clearly worse.
    review_date DATE, -- The date of that review.
    review_note VARCHAR -- Its note.
);

-- Which units each signal puts at risk: those that fit any of its rows.
CREATE TABLE signal_scopes (
    as_of DATE,
    signal_id VARCHAR,
    product VARCHAR,
    batch_by VARCHAR, -- Whether the months are of 'production' or of 'sale'.
    first_month DATE, -- The first such month; NULL for any.
    last_month DATE, -- The last such month; NULL for any.
    factor VARCHAR, -- A sales column that the units must have a certain value of; NULL for none.
    value VARCHAR -- That value.
);

-- The values of the [alerts] factors that explain each signal. No rows where no factor could be searched.
CREATE TABLE signal_causes (
    as_of DATE,
    signal_id VARCHAR,
    rank INTEGER, -- 1 for the strongest suspect.
    product VARCHAR,
    mode VARCHAR,
    factor VARCHAR, -- The sales column. NULL on the one row, of rank 1, that says that no factor explains the signal.
    value VARCHAR, -- The factor's value that stands out.
    first_month DATE, -- The build window: the first month of production in which this value stands out.
    last_month DATE, -- The last such month.
    units DOUBLE, -- The units with this value that were built in those months.
    observed BIGINT, -- Those of them with such a claim.
    expected DOUBLE, -- The number at the rate of the signal's other units.
    ratio DOUBLE, -- observed / expected, allowing for the other causes and for how this value usually does.
    ratio_lower DOUBLE,
    ratio_upper DOUBLE,
    p_value DOUBLE -- Allowing for the number of factors and values searched.
);

-- The claims behind each signal: the latest 1,000 to be reported.
CREATE TABLE signal_claims (
    as_of DATE,
    signal_id VARCHAR,
    product VARCHAR,
    mode VARCHAR,
    claim_id VARCHAR, -- In upper case; NULL where the claims have none.
    unit_id VARCHAR, -- Likewise.
    production_date DATE, -- Of the claim's unit.
    sale_date DATE, -- The day from which its age is counted.
    failure_date DATE, -- The day of the failure or repair.
    report_date DATE, -- The day on which the claim was first reported.
    age INTEGER, -- At failure: in days, or in months where time is counted in months.
    usage DOUBLE, -- The reading at failure.
    quantity BIGINT, -- The claims that the row stands for.
    cost DOUBLE, -- Of the whole row, as on file.
    factors VARCHAR, -- The unit's values of the [alerts] factors, as a JSON object.
    file VARCHAR,
    line BIGINT,
    booked_mode VARCHAR, -- The mode or part number in the file, before any supersession, renaming or tag.
    text VARCHAR -- What the technician wrote, if the config names that column.
);

-- Whether each of the [[fixes]] worked: units built since, against those of the twelve months before, at the same age.
CREATE TABLE fix_effects (
    as_of DATE,
    name VARCHAR, -- As under [[fixes]].
    product VARCHAR,
    mode VARCHAR,
    built_from DATE, -- The first day of production with the fix.
    units DOUBLE, -- The units with the fix that have been sold.
    observed BIGINT, -- Their claims.
    expected DOUBLE, -- Their claims at the rate before the fix.
    ratio DOUBLE, -- The claim rate with the fix over that before it.
    ratio_lower DOUBLE,
    ratio_upper DOUBLE,
    verdict VARCHAR, -- 'worked', 'worse', 'no effect', 'too early', or 'cannot tell' where waiting will not help.
    months_to_tell INTEGER, -- Where it is too early: the months until a halved rate would show four times in five.
    claims_saved DOUBLE, -- On the units sold, to the end of their warranty; NULL until there is a verdict.
    cost_saved DOUBLE, -- Likewise; NULL too when claims have no cost.
    cost_saved_lower DOUBLE, -- The saving at the upper limit of ratio.
    cost_saved_upper DOUBLE, -- The saving at the lower limit of ratio.
    currency VARCHAR,
    description VARCHAR -- The verdict in one sentence.
);
