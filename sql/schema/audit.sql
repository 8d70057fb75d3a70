-- Findings about the data or an assumption. Read the warnings and errors before the numbers.
CREATE TABLE diagnostics (
    as_of DATE,
    product VARCHAR,
    mode VARCHAR,
    severity VARCHAR, -- 'info'; 'warning': a result may be biased; 'error': a result could not be given.
    code VARCHAR, -- The kind of finding, stable across releases.
    message VARCHAR -- The finding, and what to do about it.
);

-- Input rows that were left out.
CREATE TABLE rejects (
    as_of DATE,
    source VARCHAR, -- 'sales', 'claims' or 'survey'.
    file VARCHAR, -- The file, relative to the config.
    line BIGINT, -- The line in an editor, or the row in a sheet or table.
    reason VARCHAR, -- Why, in a fixed phrase such as 'unknown unit' or 'outside the limits'.
    detail VARCHAR, -- The particulars, where there are any.
    written VARCHAR, -- The row as written.
    cost DOUBLE -- The cost on a claims row, after conversion.
);

-- Where the rows of each input went: rows_in = rows_used + rows_not_yet_known + rows_rejected.
-- The costs of the claims tie out likewise, after conversion and net of credits.
CREATE TABLE row_counts (
    as_of DATE,
    source VARCHAR,
    rows_in BIGINT, -- The data rows in the input files.
    rows_used BIGINT, -- The rows behind the results.
    rows_not_yet_known BIGINT, -- The rows dated after as_of, and unsold stock.
    rows_rejected BIGINT, -- The rows listed in rejects.
    rows_unreadable BIGINT, -- Of those, the rows with an unreadable value.
    cost_in DOUBLE, -- The total of the claims files. NULL for the other sources, and when no claim has a cost.
    cost_used DOUBLE, -- The cost of the claims behind the results.
    cost_not_yet_known DOUBLE, -- The cost on the rows dated after as_of.
    cost_rejected DOUBLE -- The cost on the rows listed in rejects.
);

-- One row per published month: what it was computed from.
CREATE TABLE runs (
    as_of DATE,
    month VARCHAR, -- The partition, such as '2024-06'.
    provisional BOOLEAN, -- True when as_of is before the end of its month.
    run_id VARCHAR, -- The Dagster run.
    finished_at TIMESTAMP, -- When it was computed, in UTC.
    settings JSON, -- The settings that bear on results, defaults included.
    inputs JSON, -- Each input file with its source, SHA-256 and number of rows.
    fingerprint VARCHAR, -- A digest of the settings, the product's version and all rows known on as_of.
    versions JSON, -- The versions of warranty-curves and its numerical libraries.
    rows_in BIGINT,
    rows_used BIGINT,
    rows_not_yet_known BIGINT,
    rows_rejected BIGINT
);

-- The log of `warranty close` and `warranty reopen`. A month is closed if its last row here is a close.
CREATE TABLE closes (
    as_of DATE,
    month VARCHAR,
    action VARCHAR, -- 'close' or 'reopen'.
    time TIMESTAMP, -- When it was done, in UTC.
    run_id VARCHAR, -- The run whose result was booked.
    note VARCHAR, -- The note of a close, or the reason for a reopening.
    user_name VARCHAR -- The login that gave the command.
);
