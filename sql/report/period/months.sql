-- The months from the opening to the end of the period, each with the last entry of the log of closes.
SELECT as_of, runs.run_id, settings, inputs, versions, action, time, note
FROM runs
LEFT JOIN (FROM closes QUALIFY row_number() OVER (PARTITION BY month ORDER BY time DESC, action) = 1) USING (as_of)
WHERE as_of BETWEEN $opening AND $as_of
ORDER BY as_of;
