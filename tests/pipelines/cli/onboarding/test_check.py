from pathlib import Path

CONFIG = '[sales]\npath = "sales.csv"\n[claims]\npath = "claims*.csv"\n'
SALES = "unit_id,sale_date\n" + "".join(f"A{number},2024-01-15\n" for number in range(50))


def test_all_problems_are_listed_at_once(warranty, write):
    write("warranty.toml", CONFIG + '[survey]\npath = "absent.csv"\n')
    write("sales.csv", SALES + "B1,\n")
    write("claims_1.csv", "unit_id;failure_date;cost\nA1;03/04/2024;1,234\n")
    write("claims_2.csv", "unit_id,when\nA1,2024-03-04\n")
    result = warranty("check")
    assert result.exit_code == 2
    assert "5 problems" in result.output
    for words in ("undated_units", "date_order", "decimal", "no column for failure_date", "absent.csv"):
        assert words in result.output


def test_a_sound_project_passes_with_its_warnings_and_nothing_is_published(warranty, write):
    write("warranty.toml", CONFIG)
    write("sales.csv", SALES)
    write("claims.csv", "unit_id,failure_date\nA1,2024-03-30\nA2,soon\nZ9,2024-03-31\nA3,2024-03-31\n")
    result = warranty("check")
    assert result.exit_code == 0, result.output
    for words in ("50 rows", "line 3: failure_date 'soon' is not a date", "unknown unit", "states no limit"):
        assert words in result.output
    assert not Path("warehouse/warranty.duckdb").exists()


def test_a_file_that_is_mostly_unreadable_is_a_problem(warranty, write):
    write("warranty.toml", CONFIG)
    write("sales.csv", SALES)
    write("claims.csv", "unit_id,failure_date\nA1,2024-03-31\n" + "A2,soon\n" * 20)
    result = warranty("check")
    assert result.exit_code == 2
    assert "max_unreadable_share" in result.output
