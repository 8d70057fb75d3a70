-- JSON has no NaN or infinity, and every digit makes the file larger.
CREATE TEMP MACRO finite(x) AS CASE WHEN isfinite(x) THEN x END;
CREATE TEMP MACRO significant(x, digits) AS CASE
    WHEN x = 0 THEN 0
    WHEN isfinite(x) THEN round(x, greatest(digits - 1 - floor(log10(abs(x))), 0)::INTEGER)
END;
-- For numbers that the page rounds again and quotes.
CREATE TEMP MACRO short(x) AS significant(x, 6);
-- For numbers that are only drawn, or shown as they are.
CREATE TEMP MACRO rough(x) AS significant(x, 3);
CREATE TEMP MACRO month_number(day) AS year(day) * 12 + month(day) - 1;
