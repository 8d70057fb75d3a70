"""Real files, run with nothing but a config."""

import pytest

pytestmark = pytest.mark.system

POOLED = "FROM latest_curves WHERE product = '(all)' AND mode = '(all)' AND estimator = '{}' ORDER BY t"


def test_backblaze_drives(tmp_path, reference_data, warranty, query):
    path = (reference_data / "drives_2013.csv").as_posix()
    config = tmp_path / "warranty.toml"
    config.write_text(f"""
        [sales]
        path = "{path}"
        columns = {{ unit_id = "serial_number", product = "model", sale_date = "min_date" }}
        [claims]
        path = "{path}"
        columns = {{ unit_id = "serial_number", failure_date = "first_fail" }}
        [analysis]
        age_grid = [30, 90, 180, 260]
    """)
    assert warranty("run", "--as-of", "2013-12", "--config", config).exit_code == 0
    moment, likeliest = (query(config, POOLED.format(name)) for name in ("moment", "ml"))
    assert [row["cdf"] for row in moment] == pytest.approx(
        [0.00473367, 0.01145283, 0.01636672, 0.02839436], abs=1e-7
    )
    # Kaplan-Meier's standard errors, from R's survfit, which has each drive's own censoring time.
    assert [row["se"] for row in likeliest] == pytest.approx(
        [0.00040652, 0.0006413, 0.00077631, 0.00105628], rel=0.002
    )
    assert len(query(config, "SELECT DISTINCT product FROM latest_curves WHERE product <> '(all)'")) == 40
    # Eight months of data are stretched over three years, and a drive fails only once.
    pooled, *models = query(config, "FROM latest_reserves ORDER BY product <> '(all)'")
    assert all(row["claims_upper"] <= min(row["units"], pooled["claims_upper"]) for row in models)
    beyond = (
        "FROM latest_forecasts f JOIN latest_reserves r USING (product) WHERE f.claims_upper > r.claims_upper"
    )
    assert query(config, beyond) == []


def test_weibulltools_vehicles_with_unknown_sale_dates(tmp_path, reference_data, warranty, query):
    path = (reference_data / "vehicles_2014.csv").as_posix()
    config = tmp_path / "warranty.toml"
    config.write_text(f"""
        [sales]
        path = "{path}"
        columns = {{ unit_id = "vin", sale_date = "registration_date" }}
        [claims]
        path = "{path}"
        columns = {{ unit_id = "vin", failure_date = "repair_date" }}
        [analysis]
        undated_units = "estimate"
        reporting_lag = false
        age_grid = [180, 365, 540, 600]
    """)
    assert warranty("run", "--as-of", "2015-12", "--config", config).exit_code == 0
    found = [row["cdf"] for row in query(config, POOLED.format("moment"))]
    assert found == pytest.approx([0.00758, 0.02992, 0.06834, 0.08361], rel=0.01)
