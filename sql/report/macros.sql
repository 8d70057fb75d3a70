-- Charts need five significant digits, and JSON has no NaN or infinity.
CREATE TEMP MACRO short(x) AS
    CASE WHEN x = 0 THEN 0 WHEN isfinite(x) THEN round(x, greatest(4 - floor(log10(abs(x))), 0)::INTEGER) END;
CREATE TEMP MACRO month_number(day) AS year(day) * 12 + month(day) - 1;
