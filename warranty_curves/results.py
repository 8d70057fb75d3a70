"""A month's results, computed from tables or read from a warehouse."""

import json
import os
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from pipelines.analyses.factors.two_populations import compared
from pipelines.analyses.in_memory import checked_table, month_in_memory, newest_tables
from pipelines.errors import InputError
from pipelines.warehouse.history import newest_only, stored_tables
from pipelines.warehouse.schema import relations, table_names, view_rows
from pipelines.warehouse.stored_months import SIGNAL_UNITS, USED_CLAIMS
from warranty_curves._inputs import as_section, with_rates_as_input

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Table = Callable[[str], pl.DataFrame]
_LISTINGS = (SIGNAL_UNITS, USED_CLAIMS)


class Results:
    """What was known at the end of one day, `as_of`.

    Every published table and view is an attribute, such as `curves` or `reserves`: a Polars frame that is
    computed or read when first asked for. `dir(results)` lists them. Read `diagnostics` before the numbers.
    """

    def __init__(
        self,
        as_of: date,
        table: Table,
        all_months: Table,
        newest: Callable[[str], pl.LazyFrame | None] = lambda _: None,
    ) -> None:
        self.as_of, self._table, self._all_months, self._newest = as_of, table, all_months, newest

    def __getattr__(self, name: str) -> pl.DataFrame:
        names = [] if name.startswith("_") else [*(relation.name for relation in relations()), *_LISTINGS]
        if name not in names:
            raise AttributeError(f"There is no table {name!r}. Choose from {', '.join(sorted(names))}.")
        if name in _LISTINGS:
            return self._listing(name).collect()
        if name in table_names():
            return self._table(name).clone()
        return view_rows(name, self._all_months).filter(as_of=self.as_of)

    def __dir__(self) -> list[str]:
        return [
            "as_of",
            "compare",
            "plot",
            "units_at_risk",
            *_LISTINGS,
            *(relation.name for relation in relations()),
        ]

    def __repr__(self) -> str:
        return f"<Results as of {self.as_of}>"

    def _listing(self, name: str) -> pl.LazyFrame:
        if (rows := self._newest(name)) is None:
            raise InputError(
                f"{name} is kept only for the newest month, from the run that published it. Open that "
                "month, after `warranty run --force` if it is the newest already."
            )
        return rows

    def compare(
        self, where: Mapping[str, Any], against: Mapping[str, Any] | None = None, mode: str | None = None
    ) -> pl.DataFrame:
        """Two populations of units, at equal product, month of production, age and season.

        Parameters
        ----------
        where, against
            For each factor, a value or a list of values. The factors are those under [alerts], the segments,
            "product" and its levels. Without `against`, all other units are the second population.
        mode
            A mode, a part number or a node of the modes' hierarchy. Default: all together.

        Returns
        -------
        polars.DataFrame
            One row, with `ratio` of the claim rates and `cost_ratio` of the costs per claim, with limits.

        Examples
        --------
        >>> import polars as pl
        >>> import warranty_curves as wc
        >>> plants = ["Brno", "Derby"] * 50
        >>> sales = pl.DataFrame({"unit_id": range(100), "sale_date": "2023-01-15", "Plant": plants})
        >>> claims = pl.DataFrame({"unit_id": [0, 2, 4, 5], "failure_date": "2023-03-01"})
        >>> results = wc.estimate(sales, claims, as_of="2023-03", alerts={"factors": ["Plant"]})
        >>> round(results.compare({"Plant": "Brno"})["ratio"].item(), 2)
        3.0
        """
        confidence = json.loads(self._table("runs")["settings"].item())["analysis"]["confidence"]
        return compared(self._newest, where, against, mode, confidence)

    def units_at_risk(self, signal_id: str) -> pl.DataFrame:
        """The rows of `signal_units` for one signal: each unit's `unit_id`, dates and factors.

        Examples
        --------
        >>> import warranty_curves as wc
        >>> results = wc.open("demo")
        >>> for signal_id in results.signals["signal_id"]:
        ...     results.units_at_risk(signal_id).write_csv(f"{signal_id}.csv")
        """
        if (name := str(signal_id).strip().upper()) not in self._table("signals")["signal_id"]:
            raise InputError(
                f"There is no signal {signal_id!r} as of {self.as_of}. See `signals` for the ids."
            )
        return self._listing(SIGNAL_UNITS).filter(signal_id=name).collect()

    def plot(self, kind: str = "curves", **filters: Any) -> "Figure":
        """A Plotly figure of one table, with its confidence limits.

        Parameters
        ----------
        kind
            The table: "curves", "claim_rates", "forecasts", "probability_plots", "fitted_curves",
            "usage_class_curves" or "cumulative_incidence".
        **filters
            A label, or a list of labels to compare, for columns such as `product`, `mode` and `scale`.
            Without one, products, modes and segments are pooled. `measure` is "claims" or "cost".

        Examples
        --------
        >>> import warranty_curves as wc
        >>> figure = wc.open("demo").plot("curves", product="Van", scale="age")
        >>> figure.write_html("van.html")
        """
        from pipelines.report.figures import figure

        return figure(kind, lambda name: getattr(self, name), **filters)


def estimate(
    sales: Any, claims: Any, survey: Any = None, *, as_of: date | str | None = None, **sections: Any
) -> Results:
    """Computes what a run would publish, in memory. It needs no project, and leaves no file.

    Parameters
    ----------
    sales, claims, survey
        A Polars, pandas or Arrow table; the path of a file or folder, or a glob; or a list of those. To say
        how it is read, give its section of warranty.toml with the table as its path, as in
        `{"path": table, "columns": {"unit_id": "VIN"}}`. An s3:// path or a section with `url_env` is
        fetched. The survey is optional.
    as_of
        A month such as "2024-06", or a day. Default: the last month that the data cover in full.
    **sections
        Any other section of warranty.toml, as a dictionary: `warranty`, `analysis`, `usage` and so on.
        In `money`, `dated_rates` may be a table too.

    Returns
    -------
    Results
        The inputs are read at once, and each table is computed when it is first asked for.

    Warns
    -----
    DataWarning
        Once for each kind of finding that may bias a table that is asked for.

    Raises
    ------
    InputError
        If an input or setting is wrong. The message names the place, the cause and the fix.

    Examples
    --------
    >>> import polars as pl
    >>> import warranty_curves as wc
    >>> sales = pl.DataFrame({"unit_id": range(100), "sale_date": "2023-01-15"})
    >>> claims = pl.DataFrame({"unit_id": [3, 41], "failure_date": ["2023-03-01", "2023-11-20"]})
    >>> results = wc.estimate(sales, claims, as_of="2024-06", warranty={"age_limit_days": 365})
    >>> results.curves.filter(estimator="moment", t=365)["cdf"].item()
    0.02
    """
    given = {"sales": sales, "claims": claims} | ({} if survey is None else {"survey": survey})
    inputs = {name: as_section(each, name) for name, each in given.items()}
    month = month_in_memory(inputs, with_rates_as_input(sections), as_of)
    table = checked_table(month)
    return Results(month.as_of, table, table, newest_tables(month))


def open(folder: str | os.PathLike[str] = ".", as_of: date | str | None = None) -> Results:
    """Reads a month that a project has published. It writes nothing, and holds up no run.

    Parameters
    ----------
    folder
        The project's folder, its warranty.toml, or its warehouse folder.
    as_of
        A month such as "2024-06", or the very day of its result. Default: the newest.

    Returns
    -------
    Results
        The month's tables stay as they were when it was opened.

    Examples
    --------
    >>> import warranty_curves as wc
    >>> results = wc.open("demo")
    >>> results.reserves.filter(product="(all)", mode="(all)").height
    1
    """
    day, table, all_months = stored_tables(Path(folder), as_of)
    return Results(day, table, all_months, newest_only(Path(folder), day))
