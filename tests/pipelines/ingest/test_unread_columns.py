import random
import re
import tomllib
from datetime import date

import polars as pl
import pytest

from pipelines.config.project import Config
from pipelines.database import connect
from pipelines.ingest.in_memory import ingest_in_memory
from pipelines.ingest.reading.formats import Frame
from pipelines.ingest.unread_columns import unread_findings

ROWS = 12
TABLES = {
    "sales": {"unit_id": [f"U{row}" for row in range(ROWS)], "sale_date": ["2021-03-15"]},
    "claims": {"unit_id": ["U1", "U2"], "failure_date": ["2022-01-20"], "usage": [900], "cost": [80.5, 120]},
}


def table(source, columns):
    """Each column's values are repeated down the rows. None removes a column."""
    kept = {name: values for name, values in (TABLES[source] | columns).items() if values}
    return pl.DataFrame({name: (values * ROWS)[:ROWS] for name, values in kept.items()}, strict=False)


def warnings(source, *files, config=""):
    sections = tomllib.loads(config)
    sections |= {name: sections.get(name, {}) | {"path": name} for name in TABLES}
    origins = {
        name: [
            Frame(f"{name}{n}", table(name, each)) for n, each in enumerate(files if name == source else [{}])
        ]
        for name in TABLES
    }
    settings = Config.model_validate(sections)
    with connect() as connection:
        inventory = ingest_in_memory(connection, origins, settings.inputs)
    findings = unread_findings(inventory, date(2024, 12, 31))
    return [finding.message for finding in findings if finding.severity == "warning"]


def as_config(advice):
    """The lines that a message asks for, as a user would put them into the config."""
    sections = re.findall(r"under (\[[\w.]+\]) state (.*?)(?=, and under|\.$|\. If)", advice)
    text = "\n".join(f"{name}\n{lines.replace(' and ', chr(10))}" for name, lines in sections)
    return re.sub(r'(?<!\[)"\.\.\."', "2", text)


TOLD = [
    (
        "claims",
        {"Bearbeitungsstand": ["Bezahlt", "Abgelehnt"]},
        'exclude = { Bearbeitungsstand = ["Abgelehnt"] }',
    ),
    ("claims", {"F7": ["Garantie", "Campagne de rappel"]}, '["Campagne de rappel"]'),
    ("claims", {"clmStatusCode": [1, 4]}, 'exclude = { clmStatusCode = ["..."] }'),
    ("claims", {"Tipo de reclamación": ["W", "R"]}, "'R' (6), 'W' (6)"),
    ("claims", {"状態": ["承認", "却下"]}, '["却下"]'),
    ("claims", {"Goodwill?": ["X", None]}, 'exclude = { "Goodwill?" = ["X"] }'),
    ("claims", {"Approved": [True, False]}, 'include = { Approved = ["true"] }'),
    ("claims", {"Rejection reason": [None, None, "Late"]}, 'include = { "Rejection reason" = [""] }'),
    ("claims", {"C9": ["EUR", "EUR", "SEK"]}, 'currency = "EUR" and rates = { SEK = "..." }'),
    ("claims", {"Währung": ["Euro", "Franken"]}, 'currency = "Währung"'),
    ("claims", {"U": ["km", "Miles"]}, 'usage_unit = "U"'),
    ("claims", {"Odo UoM": ["K", "M"]}, 'usage_unit = "Odo UoM"'),
    ("claims", {"unit_id": None, "sale_date": ["2021-03-15"], "Stk": [3, 9]}, 'quantity = "Stk"'),
    ("claims", {"Number of failures": [1, 3]}, 'quantity = "Number of failures"'),
    ("claims", {"Lohnkosten": ["1.200,50", "7,00"]}, 'cost = ["cost", "Lohnkosten"]'),
    ("claims", {"Sublet": [0, 250], "X2": [13.37, 45.12]}, 'cost = ["cost", "Sublet", "X2"]'),
    ("claims", {"cost": None, "Parts": [60], "Labour": [35], "Net amount": [95]}, 'cost = "Net amount"'),
    ("sales", {"Order status": ["Delivered", "Cancelled"]}, '["Cancelled"]'),
    ("sales", {"Menge": [1, 25]}, 'quantity = "Menge"'),
    ("sales", {"Garantieende": ["14.03.2023", "30.09.2025"]}, 'warranty_end_date = "Garantieende"'),
    ("sales", {"DT3": ["2023-03-14", "2026-03-14"]}, "24 or 60 months after the sale"),
    ("sales", {"Warranty months": [24, 60]}, 'where = { "Warranty months" = ["60"] }, age_limit_months = 60'),
    ("sales", {"Fecha de baja": [None, "25/11/2022"]}, 'removal_date = "Fecha de baja"'),
    ("sales", {"Date 4": ["9999-12-31", "9999-12-31", "2022-11-02"]}, 'removal_date = "Date 4"'),
]


@pytest.mark.parametrize(("source", "columns", "words"), TOLD, ids=[[*case[1]][-1] for case in TOLD])
def test_a_column_that_changes_the_meaning_is_told_until_it_is_read_or_declined(source, columns, words):
    (message,) = warnings(source, columns)
    assert words in message
    for advice in message.split(" If it does not matter"):
        assert warnings(source, columns, config=as_config(advice)) == []


HARMLESS = {
    "claims": {
        "Claim status": ["Paid", "paid "],
        "Status": ["Approved", "Closed"],
        "Claim type": ["Warranty"],
        "Dealer status": ["A", "B"],
        "State": ["MI", "OH"],
        "Type": ["Van", "Car"],
        "Severity": ["H", "M"],
        "Coverage": ["Basic", "Powertrain"],
        "Remark": ["Customer asked whether the recall applies", "None"],
        "Currency": ["USD"],
        "Odometer unit": ["km"],
        "Qty": [1, 4],
        "Parts": [1, 3],
        "Labour hours": [1.25, 12.5],
        "Cost centre": [4711, 4712],
        "Labour code": [1200, 3400],
        "VAT amount": [16.1, 24],
        "Amount claimed": [99, 130],
        "Parts cost": [50.5, 100],
        "Labour cost": [30, 20],
        "Freight cost": [0],
        "Latitude": [48.13, 52.52],
    },
    "sales": {
        "Status": ["Sold", "In stock"],
        "Qty": [1],
        "Currency": ["USD", "EUR"],
        "Last service": [None, "2022-05-01"],
        "Warranty start": ["2021-03-15"],
        "Warranty end": ["2024-03-14"],
        "Scrap date": [None, "9999-12-31"],
        "Warranty end mileage": [60000],
        "removal_date": [None, "2023-01-31"],
        "Unit status": ["Active", "Scrapped"],
        "Country": ["DE", "FR"],
    },
}


@pytest.mark.parametrize("source", HARMLESS)
def test_harmless_columns_give_no_warning(source):
    assert warnings(source, HARMLESS[source], config="[warranty]\nage_limit_months = 36") == []


def test_files_that_each_have_one_currency_are_compared():
    (message,) = warnings("claims", {"Cur": ["USD"]}, {"CUR": ["JPY"]})
    assert "'USD' (12), 'JPY' (12)" in message


def test_one_value_matters_if_the_config_states_another():
    config = '[money]\ncurrency = "USD"\n[warranty]\nusage_unit = "miles"'
    assert len(warnings("claims", {"Cur": ["EUR"], "Odometer unit": ["km"]}, config=config)) == 2


def test_rows_that_are_left_out_raise_no_question_and_the_advice_keeps_the_filters():
    columns = {"Market": ["US", "JP"], "Cur": ["USD", "JPY"], "Status": ["Paid", "Paid", "Void"]}
    (message,) = warnings("claims", columns, config='[claims]\nexclude = { Market = ["JP"] }')
    assert 'exclude = { Market = ["JP"], Status = ["Void"] }' in message


def test_one_denied_row_among_many_is_found():
    claims = pl.select(unit_id=pl.int_range(50_000), failure_date=pl.lit("2022-01-20"))
    status = pl.when(pl.col("unit_id") == 41_234).then(pl.lit("Denied")).otherwise(pl.lit("Paid"))
    config = Config.model_validate({name: {"path": name} for name in TABLES})
    origins = {
        "sales": [Frame("s", table("sales", {}))],
        "claims": [Frame("c", claims.with_columns(S=status))],
    }
    with connect() as connection:
        inventory = ingest_in_memory(connection, origins, config.inputs)
    (finding,) = unread_findings(inventory, date(2024, 12, 31))
    assert "'Denied' (1), 'Paid' (49,999)" in finding.message


def test_a_date_of_shipment_is_told_until_its_meaning_is_stated():
    columns, config = {"sale_date": None, "Versanddatum": ["2021-03-15"]}, "[sales]\n"
    config += 'columns = { sale_date = "Versanddatum" }\n'
    (message,) = warnings("sales", columns, config=config)
    assert "'Versanddatum', so ages count from shipment" in message
    assert warnings("sales", columns, config=config + 'ages_from = "shipment"') == []


def test_no_unread_column_stops_a_run_or_spoils_the_advice():
    cells = [None, "", "*", "Denied", 'Void "x"\\', "USD", "€", "km", "Y", "0", "7", "²", "9" * 120, "1e308"]
    cells += [
        "-1,5",
        "1.234",
        "12.34",
        "2024-02-30",
        "31/01/2024",
        "45322",
        "2099-12",
        "a\nb",
        "\x07",
        "#REF!",
    ]
    headers = ["Status", "Currency", "Odometer unit", "Qty", "Labour cost", "Warranty end", "Warranty years"]
    headers += ["Scrapped on", "X1", 'Recall "a" = b', "Denial reason", "Failures"]
    generator, told = random.Random(3), 0
    for source in [*TABLES] * 8:
        columns = {header: generator.sample(cells, generator.randint(1, 3)) for header in headers}
        for message in warnings(source, columns):
            told += bool(tomllib.loads(as_config(message.split(" If it does not matter")[0])))
            assert "\n" not in message
    assert told > 20
