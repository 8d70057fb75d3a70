-- When sale dates are estimated a unit counts from its production; otherwise from its sale.
CREATE OR REPLACE TEMP MACRO sale_known_on(sold, produced, estimate) AS
coalesce(CASE WHEN estimate THEN least(produced, sold) END, sold, produced, DATE '0001-01-01');

CREATE OR REPLACE TEMP MACRO claim_known_on(failed, reported) AS
coalesce(greatest(failed, reported), DATE '0001-01-01');

CREATE OR REPLACE TEMP MACRO row_position(file, line) AS (file::BIGINT << 40) + line;

-- The day of production matters only for the sale delay. Elsewhere its month gives far fewer counts.
CREATE OR REPLACE TEMP MACRO counted_production(sold, produced, estimate) AS
CASE WHEN estimate OR sold IS NULL THEN produced ELSE produced - (day(produced) - 1)::INTEGER END;
