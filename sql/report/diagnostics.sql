SELECT severity, code, message, product, mode
FROM diagnostics
WHERE as_of = $as_of
ORDER BY list_position(['error', 'warning', 'info'], severity), code, product <> '(all)', product,
    mode <> '(all)', mode, message
