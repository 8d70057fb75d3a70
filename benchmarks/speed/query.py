"""What a data engineer writes today: moment curves by age in one DuckDB query over the two CSV files."""

import sys
from pathlib import Path

import duckdb

QUERY = """
WITH sales AS MATERIALIZED (
    SELECT unit_id, product, sale_date FROM read_csv($sales)
), first_claims AS (
    SELECT product, mode, min(failure_date - sales.sale_date) AS age
    FROM read_csv($claims) JOIN sales USING (unit_id)
    GROUP BY product, mode, unit_id
), in_service AS (
    SELECT product, DATE '2025-12-31' - sale_date AS age, count(*) AS units FROM sales GROUP BY ALL
), exposure AS (
    SELECT product, age, sum(units) OVER (PARTITION BY product ORDER BY age DESC) AS exposed FROM in_service
)
SELECT c.product, mode, c.age, sum(claims / exposed) OVER (PARTITION BY c.product, mode ORDER BY c.age) AS cdf
FROM (SELECT product, mode, age, count(*) AS claims FROM first_claims GROUP BY ALL) AS c
ASOF JOIN exposure AS e ON e.product = c.product AND e.age >= c.age
"""


def main(folder: Path) -> None:
    files = {name: str(folder / f"{name}.csv") for name in ("sales", "claims")}
    assert len(duckdb.execute(QUERY, files).fetchnumpy()["cdf"])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
