"""`estimate`, and its results."""

from contextlib import nullcontext
from datetime import date
from typing import Any

import polars as pl

from pipelines.analyses.month import STEPS, Month, all_diagnostics
from pipelines.analyses.tables import Tables
from pipelines.config.project import Config
from pipelines.database import connect
from pipelines.ingest.in_memory import ingest_in_memory, link_in_memory
from pipelines.ingest.reading.formats import Frame
from pipelines.months import as_of_in, month_start


class Results:
    def __init__(self, month: Month) -> None:
        self._month, self._steps = month, dict[str, Tables]()

    def _step(self, step: str) -> Tables:
        if step not in self._steps:
            self._steps[step] = self._month.tables(step)
        return self._steps[step]

    def __getattr__(self, name: str) -> pl.DataFrame:
        if name == "diagnostics":
            return all_diagnostics(self._step(step)[name] for step in STEPS)
        for step, tables in STEPS.items():
            if name in tables:
                return self._step(step)[name]
        raise AttributeError(name)


def estimate(sales: Any, claims: Any, survey: Any = None, *, as_of: date | str, **sections: Any) -> Results:
    given = {"sales": sales, "claims": claims} | ({} if survey is None else {"survey": survey})
    own = {name: dict(each) if isinstance(each, dict) else {"path": each} for name, each in given.items()}
    config = Config.model_validate(sections | {name: each | {"path": name} for name, each in own.items()})
    connection = connect(config.resources)
    origins: Any = {name: [Frame(name, each["path"])] for name, each in own.items()}
    inventory = ingest_in_memory(connection, origins, config.inputs)
    link_in_memory(connection, inventory)
    if isinstance(as_of, str):
        as_of = as_of_in(month_start(as_of), date.today()) if len(as_of) == 7 else date.fromisoformat(as_of)
    return Results(Month(config, inventory, as_of, lambda: nullcontext(connection)))
