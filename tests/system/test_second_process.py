"""A fleet of many products is worked on by two processes, which give the tables that one would."""

import signal
import subprocess
from datetime import date

import psutil
import pytest

from benchmarks.releases import ROOT, warranty_command
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate, write_project
from tests.small_project import assert_same_results, database_of, published

pytestmark = pytest.mark.system

MODES = Mode("Pump", "age", 1.2, 2000, cost=100), Mode("Belt", "usage", 2.0, 40_000, cost=40)
PRODUCTS = tuple(Product(name, 1500, MODES, 365, 12_000, 10_000, survey=100) for name in "ABC")
DESIGN = FleetDesign(PRODUCTS, date(2023, 1, 1), 540, date(2024, 6, 30), mean_lag=10)
# Three products then count as many. The first process says if it fits the rate model after all.
AS_IF_MANY = """
import pipelines.assets.second_process as second, pipelines.analyses.forecast.model as model
second._LEAST_PRODUCTS = 3
model.fit_rates = lambda *given, fit=model.fit_rates, **more: print("fitted here") or fit(*given, **more)
"""
# The first process then waits for a line of input, once it has started the second.
HELD_UP = """
import pipelines.assets.second_process as second, sys
second._LEAST_PRODUCTS = 3
def start(self, *given, start=second.SecondProcess.start_if_it_pays):
    start(self, *given)
    print("started", file=sys.stderr, flush=True)
    sys.stdin.readline()
second.SecondProcess.start_if_it_pays = start
"""


def project(folder, threads=2):
    resources = {"resources": {"threads": threads, "memory_limit": "2GB"}}
    return write_project(folder, simulate(DESIGN, seed=1), settings_for(DESIGN) | resources)


def test_two_processes_give_the_tables_of_one(tmp_path):
    tables, said = {}, {}
    for threads in (1, 2):
        config = project(tmp_path / str(threads), threads)
        command = warranty_command(ROOT, "run", "--config", config, before=AS_IF_MANY)
        said[threads] = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        tables[threads] = published(config)

    assert "fitted here" in said[1] and "fitted here" not in said[2]
    assert len(tables[2]["backtests"])
    assert_same_results(tables[2], tables[1])


@pytest.mark.parametrize("fate", ["Ctrl-C", "first killed", "second killed"])
def test_neither_process_outlives_the_other(tmp_path, fate):
    config = project(tmp_path)
    command = warranty_command(ROOT, "run", "--config", config, before=HELD_UP)

    with psutil.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as first:
        assert any(line == "started\n" for line in first.stderr)
        (second,) = first.children()
        if fate == "Ctrl-C":
            first.send_signal(signal.SIGINT)
        else:
            (first if fate == "first killed" else second).kill()
        _, said = first.communicate("\n", timeout=120)  # which ends only once both have closed the pipe

    assert first.returncode and "Traceback" not in said
    assert ("was killed, perhaps for lack of memory" in said) == (fate == "second killed")
    assert not list(tmp_path.glob("warehouse/staged/*/forecasts.*"))
    assert not database_of(config).exists()
