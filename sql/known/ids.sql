-- The ids and texts of the claims on the lines in wanted_lines, or of all.
SELECT file, line, text, unit_id, split_part(claim_id, chr(31), 1) AS claim_id -- Without the hash of its case.
FROM claims_rows
WHERE $all OR line IN (FROM wanted_lines);
