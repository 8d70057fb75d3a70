"""A long stage says how far it is, and Ctrl-C ends it promptly."""

import re
import signal
import subprocess
import time
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from benchmarks.releases import ROOT, warranty_command
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate, write_project

pytestmark = pytest.mark.system

DESIGN = FleetDesign(
    (Product("A", 5000, (Mode("Part", "age", 1.0, 900),), 365),), date(2024, 1, 1), 300, date(2024, 12, 31)
)
# The fits of 100 modes then take five minutes, as those of a very wide fleet do.
SLOWLY = """
import time, pipelines.analyses.models.fitted as fitted
fitted._ROWS_AT_ONCE = 1
fitted.fit_batch = lambda *given, fit=fitted.fit_batch: time.sleep(1) or fit(*given)
"""


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_stage_shows_its_progress_and_ctrl_c_stops_it(tmp_path, threads):
    fleet = simulate(DESIGN, seed=1)
    claims = fleet.claims.with_columns(mode=pl.format("Part {}", pl.int_range(pl.len()) % 100))
    settings = settings_for(DESIGN) | {"resources": {"threads": threads}}
    config = write_project(tmp_path, replace(fleet, claims=claims), settings)
    command = warranty_command(ROOT, "run", "--config", config, before=SLOWLY)

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(re.search(r"2024-1\d: models, \d+ of 101 blocks of modes", x) for x in process.stderr)
            began = time.monotonic()
            process.send_signal(signal.SIGINT)
            _, said = process.communicate(timeout=60)
        finally:
            process.kill()

    assert time.monotonic() - began < 20
    assert process.returncode == 1 and "Aborted" in said and "Traceback" not in said
    assert not (tmp_path / "warehouse/warranty.duckdb").exists()
