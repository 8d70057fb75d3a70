-- The warnings, and what the valuation says of its own assumptions.
SELECT severity, product, mode, message
FROM diagnostics
WHERE as_of = $as_of AND (severity <> 'info' OR code = 'open_claims')
ORDER BY severity, code, product, mode;
