"""`diff` and `run --preview`."""

import json
import re

import pytest

from pipelines.config.differences import changed_settings
from pipelines.config.load import load_project
from pipelines.errors import InputError
from tests.small_project import configure, of_months, published


@pytest.fixture
def command(published_config, warranty):
    return lambda *arguments: warranty(*arguments, "--config", published_config)


def figure(output, name):
    (line,) = re.findall(rf"^{name}  +(.*)$", output, re.M)
    return [float(cell.replace(",", "")) for cell in line.split()]


def reserve(config_file, month):
    reserves = of_months(published(config_file), month)["reserves"]
    return round(reserves.filter(product="(all)", mode="(all)")["cost"].item())


@pytest.mark.system
def test_a_preview_foretells_the_run_whose_replaced_result_is_kept(published_config, command):
    def stored():
        files = (published_config.parent / "warehouse").rglob("*")
        return {file: file.stat().st_mtime_ns for file in files if file.is_file() and file.suffix != ".lock"}

    before, old = stored(), reserve(published_config, "2024-06")
    preview = command("run", "--preview", "--set", "money.inflation=0.5").stdout
    assert stored() == before
    assert "has replaced no other result" in command("diff", "2024-06").stderr

    configure(published_config, money={"inflation": 0.5})
    assert command("run").exit_code == 0

    new = reserve(published_config, "2024-06")
    assert new > 1.05 * old
    liabilities = of_months(published(published_config), "2024-06")["liabilities"]
    liability = liabilities.filter(product="(all)", entity="(all)", cover="(all)")
    for output in (preview, command("diff", "2024-06").stdout):
        assert "Inputs: the same\nSettings:\n  money.inflation: not set -> 0.5\n\n" in output
        assert figure(output, "Reserve")[:3] == [old, new, pytest.approx(new - old, abs=1)]
        assert figure(output, "Liability")[1] == round(liability["total"].item())
    assert figure(command("diff", "2024-05", "2024-06").stdout, "Reserve")[:2] == [
        reserve(published_config, "2024-05"),
        new,
    ]
    assert command("restore", "2024-06").exit_code == 0
    assert reserve(published_config, "2024-06") == old


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("money.inflation", "write a section, a key and a value"),
        ("money.inflaton=0.1", "inflation"),
        ("money.inflation=six", "inflation"),
        ("warehouse.path=elsewhere", "bears on no result"),
    ],
)
def test_a_wrong_change_is_explained(published_config, change, words):
    with pytest.raises(InputError, match=f"^--set.*{words}"):
        load_project(published_config, [change])


def test_a_change_is_never_published(command):
    result = command("run", "--set", "money.inflation=0.06")
    assert (result.exit_code, "--set needs --preview" in result.stderr) == (2, True)


def test_settings_are_named_and_a_new_default_is_no_change(published_config):
    changes = ["money.currency=EUR", "money.rates.USD=0.9", "warranty.products.Van.age_limit_days=730"]
    old, new = (load_project(published_config, each).config.result_settings() for each in ([], changes))
    without_a_section = json.dumps({key: value for key, value in json.loads(old).items() if key != "pricing"})

    assert changed_settings(without_a_section, new) == {
        "money.currency": (None, "EUR"),
        "money.rates.USD": (None, 0.9),
        "warranty.products.Van.age_limit_days": (365, 730),
    }
