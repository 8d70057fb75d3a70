import pytest

from pipelines.config.project import Config, Project
from pipelines.errors import InputError
from pipelines.ingest.reading.locate import input_files


@pytest.fixture
def found(tmp_path):
    folder = tmp_path / "project [1]"
    names = ["claims_10.csv", "claims_2.csv", "old/claims_1.csv", "~$claims.xlsx", ".hidden", "new.csv.part"]
    for name in [*(f"data/{name}" for name in names), "warehouse/claims.csv", "März [2].csv"]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()

    def files(path):
        config = Config.model_validate({"sales": {"path": path}, "claims": {"path": path}})
        return [file.name for file in input_files(Project(folder / "warranty.toml", config), "claims")]

    return files


@pytest.mark.parametrize(
    ("path", "names"),
    [
        ("data", ["claims_2.csv", "claims_10.csv", "claims_1.csv"]),
        ("**/claims*.csv", ["claims_2.csv", "claims_10.csv", "claims_1.csv"]),
        ("data\\claims*", ["claims_2.csv", "claims_10.csv"]),
        ("März [2].csv", ["März [2].csv"]),
        ("Ma\u0308rz [2].csv", ["März [2].csv"]),
    ],
)
def test_data_files_are_found_in_natural_order(found, path, names):
    assert [name.replace("a\u0308", "ä") for name in found(path)] == names


def test_a_path_that_matches_nothing_is_refused(found):
    with pytest.raises(InputError, match=r"\[claims\] path = 'dta' matches no data file"):
        found("dta")
