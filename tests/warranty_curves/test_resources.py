import gc
from datetime import date
from pathlib import Path

import polars as pl

import warranty_curves as wc
from pipelines.analyses import in_memory


def test_estimate_gives_duckdb_its_limit_and_a_folder_that_goes_with_the_results(monkeypatch):
    told, link = [], in_memory.link_in_memory

    def linking(connection, inventory):
        settings = "SELECT current_setting('memory_limit'), current_setting('temp_directory')"
        told.extend(connection.execute(settings).fetchone())
        link(connection, inventory)

    monkeypatch.setattr(in_memory, "link_in_memory", linking)
    sales = pl.DataFrame({"unit_id": [1, 2], "sale_date": date(2023, 1, 1)})
    claims = pl.DataFrame({"unit_id": 1, "failure_date": date(2023, 3, 1)})
    results = wc.estimate(sales, claims, as_of="2023-03", resources={"memory_limit": "1000MiB"})
    assert (told[0], Path(told[1]).is_dir()) == ("450.0 MiB", True)
    del results
    gc.collect()
    assert not Path(told[1]).exists()
