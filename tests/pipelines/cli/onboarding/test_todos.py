"""Exports of other makes, from `init` through its TODOs to the right result."""

import re
from pathlib import Path
from zipfile import ZipFile

import polars as pl
import pytest

from pipelines.cli.onboarding.new_project import write_config
from tests.hand_made import pooled, results


def lines(header, row, count):
    return "\n".join([header, *(row(number) for number in range(count))]) + "\n"


def outcome(*files, blank=""):
    """The config as `init` wrote it, then claims and cost per unit once its TODOs are in force."""
    config = Path("warranty.toml").absolute()
    write_config(list(map(Path, files)), config)
    text = config.read_text("utf-8")
    filled = re.sub(r"(?m)^# (?!usage_limit)(.*# TODO)", r"\1", text).replace('"..."', blank)
    config.write_text(filled, "utf-8")
    tables = results(config, "2024-05-31", "claim_rates")
    assert "unread_column" not in tables["codes"]
    rates = pooled(tables["claim_rates"], scale="age", basis="covered").sort("t")
    return text, pytest.approx(rates["claims_per_unit", "cost_per_unit"].row(-1))


def test_a_german_export_with_every_question_at_once(write):
    sales = lines("Seriennummer;Versanddatum", lambda n: f"{n + 500:08};03.02.2022", 40)
    claims = lines(
        "RMA;Seriennummer;Reparaturdatum;Antragsstatus;Material;Lohn;Whg;Laufleistung",
        lambda n: (
            f"R{n // 2};{n // 2 + 500};04.04.2022;"
            + ("Abgelehnt" if n > 7 else "Bezahlt")
            + (";1.000,50;199,50;CHF" if n < 2 else ";20,25;29,75;EUR")
            + ";12.500"
        ),
        12,
    )
    text, per_unit = outcome(write("Verkäufe.csv", sales), write("b.csv", claims), blank="0.5")
    for words in ("'Abgelehnt' (4), 'Bezahlt' (8)", "12 rows have 6 claim ids", "date_order", "ages_from"):
        assert words in text
    assert per_unit == (4 / 40, (2400 * 0.5 + 300) / 40)


def test_an_id_is_found_under_any_headers_and_in_any_format(write):
    sales = pl.select(
        Tag=pl.format("T-{}", pl.int_range(20)), sold=pl.date(2022, 2, 2), Line=pl.int_range(20) % 2
    )
    sales.write_parquet("fleet", partition_by="Line")
    record = '{"Ref": "T-%d", "repaired": "2022-04-1%d", "cost": 30}\n'
    with ZipFile("export.zip", "w") as archive:
        archive.writestr("a.jsonl", "".join(record % (unit, day) for day, unit in enumerate([0, 0, 2, 4])))
    text, per_unit = outcome("fleet", "export.zip")
    assert ('unit_id = "Tag"' in text, 'unit_id = "Ref"' in text, per_unit) == (True, True, (0.2, 6))


def test_an_id_that_cannot_be_told_is_asked_for_in_both_tables(write):
    sales = lines("Key,sold", lambda n: f"{n},2022-02-02", 20)
    claims = lines("Key 2,sold,repaired", lambda n: f"{n},2022-02-02,2022-04-14", 4)
    write_config([Path(write("sales.csv", sales)), Path(write("claims.csv", claims))], Path("warranty.toml"))
    assert Path("warranty.toml").read_text().count('# unit_id = "..."') == 2


@pytest.mark.parametrize(
    ("sales", "claims"),
    [
        ("sold,units\n2022-02-02,400\n", "sold,repaired,Failures\n2022-02-02,2022-04-14,40\n"),
        ("serial,sold,Qty\nA,2022-02-02,400\n", "RMA,serial,repaired,Pcs\n1,A,2022-04-14,40\n"),
    ],
    ids=["counts", "order lines"],
)
def test_a_count_of_claims(write, sales, claims):
    assert outcome(write("sales.csv", sales), write("claims.csv", claims))[1] == (0.1, None)


def test_a_further_cost_is_offered_beside_the_one_that_is_mapped(write):
    sales = write("sales.csv", lines("vin,sold", lambda n: f"A{n},2022-02-02", 10))
    claims = write("claims.csv", "vin,repaired,Amount,Towing\nA1,2022-04-14,70,130\n")
    write_config([Path(sales), Path(claims)], Path("warranty.toml"))
    assert 'cost = "Amount"  # TODO: or ["Amount", "Towing"]' in Path("warranty.toml").read_text()


def test_a_sale_date_under_an_odd_header_is_asked_for_beside_a_production_date(write):
    sales = write("sales.csv", lines("vin,built,Handover", lambda n: f"A{n},2022-01-05,2022-02-02", 10))
    claims = write("claims.csv", "vin,repaired\nA1,2022-04-14\n")
    said = "\n".join(write_config([Path(sales), Path(claims)], Path("warranty.toml")))
    assert '# sale_date = "..."' in Path("warranty.toml").read_text()
    assert "name that as sale_date under [sales.columns]" in said
