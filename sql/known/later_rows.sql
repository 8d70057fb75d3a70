-- Rows that do not exist yet on $as_of. They are counted on their own, so that the audit can fail.
SELECT
    (SELECT coalesce(sum(rows), 0) FROM unit_counts WHERE known_on > $as_of)
    + (SELECT count(*) FROM sales_rejects WHERE reason IN ('unreadable value', 'excluded') AND rejected_on > $as_of) AS sales,
    (SELECT count(*) FROM survey_rows WHERE reading_date > $as_of) AS survey;
