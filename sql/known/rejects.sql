-- The rows left out on $as_of, as the user wrote them. One line of a Nevada chart can hold several claims.
SELECT 'sales' AS source, file, line, reason, detail, written, NULL::DOUBLE AS cost
FROM sales_rejects
WHERE rejected_on <= $as_of
UNION ALL
SELECT source, file, line, reason, detail, written, cost
FROM left_out
JOIN (
    SELECT 'claims' AS source, file, line, min(written) AS written
    FROM claims_rows SEMI JOIN (FROM left_out WHERE source = 'claims') USING (file, line)
    GROUP BY ALL
    UNION ALL
    SELECT 'survey', file, line, written FROM survey_rows
) USING (source, file, line)
ORDER BY source, file, line, reason;
