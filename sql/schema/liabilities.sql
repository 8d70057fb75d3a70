-- What is owed under warranty on as_of, gross of recoveries, undiscounted, in whole cents: open_claims + unreported + future + overlay = total.
CREATE TABLE liabilities (
    as_of DATE,
    product VARCHAR,
    entity VARCHAR, -- The unit's value in the column that [close] by names, or '(all)'.
    cover VARCHAR, -- 'base'; 'extended', for failures past the general limits on units with longer cover; or '(all)'.
    open_claims DOUBLE, -- What will still be paid on the claims that have been reported, after denials and adjustments; 0 without a payment date.
    unreported DOUBLE, -- The cost of the failures that have happened, and have not been reported.
    future DOUBLE, -- The cost of the failures still to happen. With unreported, it is the reserve.
    overlay DOUBLE, -- Management's adjustments, from [[close.overlays]].
    total DOUBLE, -- The liability.
    total_lower DOUBLE, -- The lower prediction limit of total. The overlay counts as certain.
    total_upper DOUBLE, -- The upper prediction limit of total.
    "current" DOUBLE, -- The part of total that will be paid within a year, with all of the overlay.
    recoveries_due DOUBLE, -- An asset: what suppliers will still pay, on past and future claims; NULL unless [claims] recoveries is stated.
    open_as_billed DOUBLE, -- The amounts that are open on as_of, as the file has them.
    paid_to_date DOUBLE, -- All payments by as_of: each at the rate of its own day under dated rates, or else at today's fixed rate.
    units_sold DOUBLE, -- All units sold by as_of. They count under base cover.
    currency VARCHAR,
    note VARCHAR -- What the figures leave out, if anything.
);

-- How the liability moved since the last close: opening + new_sales - cash_paid + experience + prices + exchange + corrections + method + overlay = closing.
CREATE TABLE liability_movements (
    as_of DATE,
    product VARCHAR,
    entity VARCHAR,
    cover VARCHAR,
    opening_as_of DATE, -- The as_of of the last closed month before this one. If there is none, only cash_paid and closing have values.
    opening DOUBLE, -- The liability that was booked then.
    new_sales DOUBLE, -- The cost to the end of warranty of the units sold or registered since, by what was known then.
    cash_paid DOUBLE, -- The payments dated since opening_as_of, or else in the month, each at the rate of its own day.
    experience DOUBLE, -- The effect of the number of claims that came since, and of those denied.
    prices DOUBLE, -- The effect of what the claims since have cost, on themselves and on those to come.
    exchange DOUBLE, -- The effect of the change in exchange rates.
    corrections DOUBLE, -- The effect on the opening liability of rows that came late or were restated.
    method DOUBLE, -- The effect on the opening liability of other settings, or of another release.
    overlay DOUBLE, -- The change in management's adjustments.
    closing DOUBLE, -- The liability on as_of.
    cash_restated DOUBLE, -- Outside that sum: the change in the payments dated up to opening_as_of, from rows that came late or were restated.
    currency VARCHAR,
    note VARCHAR -- Why there is no opening liability, or what to know about the steps.
);

-- Each earlier close beside what its units have cost since, and will still cost by today's estimate.
CREATE TABLE hindsight (
    as_of DATE,
    product VARCHAR,
    closed_as_of DATE, -- The as_of of the closed month.
    booked DOUBLE, -- The liability that was booked then, with its overlay.
    paid_since DOUBLE, -- The payments since, for the units sold by then.
    still_to_come DOUBLE, -- Today's liability for those units, with the overlays of then that are still carried.
    error DOUBLE, -- booked - paid_since - still_to_come: positive where too much was booked.
    currency VARCHAR
);

-- From the total of the claims rows known on as_of to the amounts behind the liability. The items of kind 'part' add up to the one of kind 'total'.
CREATE TABLE tie_out (
    as_of DATE,
    position INTEGER, -- The order of the items.
    kind VARCHAR, -- 'total', 'part', or 'memo' for an amount outside that sum.
    item VARCHAR, -- What the amount is.
    amount DOUBLE, -- At the closing rates, unless the item says otherwise. Costs are positive.
    currency VARCHAR
);

-- The claims that have been reported and of which nothing has been paid. It needs a payment date.
CREATE TABLE open_items (
    as_of DATE,
    product VARCHAR,
    entity VARCHAR,
    claim_id VARCHAR,
    unit_id VARCHAR,
    failure_date DATE,
    report_date DATE,
    cost DOUBLE, -- The amount that is billed, at the closing rate; NULL if the claim has none yet.
    expected_cost DOUBLE, -- What it counts for in open_claims, after the denials and adjustments that are expected.
    currency VARCHAR
);
