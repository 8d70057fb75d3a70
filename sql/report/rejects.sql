-- The rows themselves stay out of the report: it gets passed around, and they may hold personal data.
SELECT source, reason, count(*) AS rows, sum(cost) AS cost, min({'file': file, 'line': line}) AS first
FROM rejects
WHERE as_of = $as_of
GROUP BY ALL
ORDER BY rows DESC, source, reason
