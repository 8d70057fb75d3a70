import pytest

from pipelines.config.load import load_project
from pipelines.errors import InputError

MINIMAL = '[sales]\npath = "verkäufe.csv"\n[claims]\npath = "claims.csv"\n'


@pytest.fixture
def refusal(tmp_path):
    def message(text: str | bytes) -> str:
        file = tmp_path / "warranty.toml"
        file.write_bytes(text.encode() if isinstance(text, str) else text)
        with pytest.raises(InputError) as error:
            load_project(file)
        assert all(line.startswith(str(file)) for line in str(error.value).splitlines())
        return str(error.value)

    return message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_editor_may_have_saved_it(tmp_path, encoding, newline):
    file = tmp_path / "warranty.toml"
    file.write_bytes(MINIMAL.replace("\n", newline).encode(encoding))
    project = load_project(file)
    assert (project.config.sales.path, project.folder) == ("verkäufe.csv", tmp_path)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("[waranty]", "[waranty] is not a known section. Did you mean warranty?"),
        (
            "[warranty]\nusage_limt = 1",
            "[warranty] usage_limt is not a known setting. Did you mean usage_limit?",
        ),
        ("[warranty]\nUSAGE_LIMIT = 1", "Did you mean usage_limit?"),
        (
            '[warranty.products."Big Van"]\nage_limit_day = 1',
            '[warranty.products."Big Van"] age_limit_day is',
        ),
        ("[warranty.products.Van]\nage_limit_day = 1", "Did you mean age_limit_days?"),
        ("usage_limit = 1", "[claims] usage_limit is not a known setting. It belongs under [warranty]."),
        ("zzz = 1", "Known here: path, sheet"),
        ('columns = { unitid = "vin" }', "[claims] columns.unitid is not a field. Did you mean unit_id?"),
        ('columns = { vin = "unit_id" }', 'The field comes first: unit_id = "vin".'),
        (
            '[warranty]\nusage_limit = "12,000"',
            'usage_limit is "12,000", but should be a number, without quotes',
        ),
        ("[warranty]\nusage_limit = true", "usage_limit is true, but should be a number"),
        ("[warranty]\nusage_limit = nan", "[warranty] usage_limit is NaN"),
        ("[warranty]\nage_limit_days = 1\nage_limit_months = 1", "[warranty]: state age_limit_days or"),
        ('[analysis]\nstrata = "week"', "should be 'month', 'quarter' or 'none'"),
        ("[analysis]\nage_grid = [1, -2]", "[analysis] age_grid, item 2, is -2"),
        ('[analysis]\nsegments = "region"', "should be a list in square brackets"),
        ('[analysis]\nsegments = ["region", "Region"]', "empty or a repeated name"),
        ('[systems.a]\nseries = [{ paralel = ["b"] }]', "Did you mean parallel?"),
        ('[survey]\npath = "data\\new.csv"', "[survey] path: write it with forward slashes"),
        ("[survey]", "[survey] lacks path."),
        ('encoding = "latin-99"', "is no known encoding"),
        ("start_date = 20240101", "should be a date such as 2024-06-30"),
    ],
)
def test_a_wrong_setting_is_named_with_its_fix(refusal, extra, words):
    assert words in refusal(MINIMAL + extra)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'sheet = "C:\Users\me"', "forward slashes"),
        ("sheet = \u201cClaims\u201d", "straight quotes"),
        ("sheet = Claims", "double quotes"),
        ("sheet\u00a0= 1", "invisible character"),
        ("max_usage = 12,000", "12000"),
        ("sheet = True", "lower case"),
        ('path = "again"', "each setting once"),
        ('sheet = "open', "each setting once"),
    ],
)
def test_faulty_toml_is_shown_with_its_line(refusal, line, advice):
    message = refusal(MINIMAL + line)
    assert f"line 5: cannot read `{line}`" in message
    assert advice in message


def test_a_stray_byte_in_a_comment_spoils_no_name(tmp_path):
    file = tmp_path / "warranty.toml"
    file.write_bytes("# für Köln\n".encode("cp1252") + MINIMAL.encode())
    assert load_project(file).config.sales.path == "verkäufe.csv"


def test_all_faults_are_listed_at_once(refusal):
    text = '[sales]\npath = 3\ncolumns = { vin = "a" }\n[warranty]\nusage_limt = 1\nage_limit_days = 0'
    assert len(refusal(text).splitlines()) == 5


def test_a_chart_is_one_table_for_sales_and_claims(refusal):
    assert "[claims] path differs" in refusal(MINIMAL.replace("]\n", ']\nlayout = "nevada"\n'))


@pytest.mark.parametrize("data", [b"PK\x03\x04\x00\x81", b"#" * 2_000_000, b"\xff\xfea"], ids=len)
def test_other_files_are_refused(refusal, data):
    assert "is not a settings file" in refusal(data)


def test_a_missing_file_points_to_init_and_a_folder_to_the_option(tmp_path):
    with pytest.raises(InputError, match="warranty init"):
        load_project(tmp_path / "warranty.toml")
    with pytest.raises(InputError, match="--config"):
        load_project(tmp_path)
