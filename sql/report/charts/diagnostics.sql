SELECT product, mode, severity, code, message
FROM diagnostics
WHERE as_of = $as_of AND (mode = '(all)' OR (product, mode) IN (FROM charted))
