"""The user's file: which column plays which role, and its cells as numbers or events."""

import re
from collections.abc import Collection
from typing import NoReturn

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats
from pipelines.analyses.life_tables import events
from pipelines.analyses.life_tables.request import Request
from pipelines.errors import InputError
from pipelines.ingest.reading.formats import Origin, origin_name, read_text_table
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.numbers import read_numbers
from pipelines.ingest.reading.table import shown

ROLES = ("time", "event", "count", "lower", "upper", "mode", "truncated_below", "truncated_above", "unit_id")
TIME_HEADERS = (
    "age",
    "minutes",
    "hours",
    "days",
    "weeks",
    "months",
    "years",
    "cycles",
    "kilocycles",
    "miles",
    "km",
)
# Headers that can mean nothing but the number of like units in a row, without spaces or punctuation.
COUNT_HEADER = re.compile(
    r"(?:number|num|no|nr|n|count|qty|quantity)(?:of|in)?(?:state|group|units|items|parts|obs|observations|cases)"
    r"|(?:unit|item)s?(?:count|qty|quantity)|counts|qty|quantity|freq|frequency|anzahl|häufigkeit|stückzahl"
    r"|effectif|quantité|cantidad|frecuencia|aantal"
)
# Left unused, a column like these would silently change what the rows mean.
LOOKALIKES = {
    "count": ("counts", "n", "quantity", "qty", "weight", "weights", "freq", "frequency", "number", "units"),
    "truncated_below": ("entry", "start"),
}
# The two ends of an interval, as WeibullR and R name them.
END_HEADERS = (("left", "right"), ("time1", "time2"), ("time", "time2"))
UNBOUNDED = ("inf", "+inf", "-inf", "infinity", "-infinity", "∞", "na")
LARGEST_COUNT = 1e12
TIME_RANGE = (1e-100, 1e100)


class Sheet:
    def __init__(self, request: Request) -> None:
        origin: Origin = request.file
        self.path, self._decimal = origin_name(origin), request.decimal
        self._stated = request.failed, request.censored
        self.notes: list[str] = []
        self._rows = read_text_table(origin, request.sheet, (*ROLES, *request.columns.values()))
        if self._rows.is_empty():
            raise InputError(f"{self.path}: has no rows. Put one observation on each line below the header.")
        if unknown := set(request.columns) - set(ROLES):
            raise InputError(
                f"--column: there is no role {min(unknown)!r}. The roles are {', '.join(ROLES)}."
            )
        self.roles = {role: self.header(name) for role, name in request.columns.items()}
        taken = {*self.roles.values(), *map(self.header, request.covariates)}
        free = {header.lower(): header for header in self.headers if header not in taken}
        self.roles = {
            role: free.pop(role) for role in ROLES if role in free and role not in self.roles
        } | self.roles
        self._find_events(free)
        self._find_ends(free, request.columns)
        if not self.roles.keys() & {"time", "lower", "upper"}:
            named_by_unit = [name for name in free if name in TIME_HEADERS]
            if len(named_by_unit) == 1:
                self.roles["time"] = free.pop(named_by_unit[0])
        counting = [name for name in free if COUNT_HEADER.fullmatch(name_key(name))]
        if "count" not in self.roles and len(counting) == 1:
            self.roles["count"] = free.pop(counting[0])
            self.notes.append(f"{shown(self.roles['count'])} was read as the number of units in each row.")
        self.unused = list(free.values())
        for role, names in LOOKALIKES.items():
            if role not in self.roles and (found := [free[name] for name in names if name in free]):
                raise InputError(
                    f"{self.path}: the column {shown(found[0])} would be ignored. If it is the "
                    f"{role}, add --column {role}={found[0]}; if not, rename it."
                )
        if "count" not in self.roles:
            self._note_possible_counts()

    def _find_events(self, free: dict[str, str]) -> None:
        """Takes the event column out of the `free` headers. One such as "running hours" holds times."""
        named = [] if "event" in self.roles else [name for name in free if events.names_events(name)]
        found = [name for name in named if not re.search("time|date|" + "|".join(TIME_HEADERS), name)]
        if len(found) > 1:
            first, second = (free[name] for name in found[:2])
            raise InputError(
                f"{self.path}: both {shown(first)} and {shown(second)} may say which units failed. Choose "
                f'one, as with --column "event={first}".'
            )
        if found:
            self.roles["event"] = free.pop(found[0])
        elif any(self._stated) and not self.roles.keys() & {"event", "mode"}:
            self.missing("event")

    def _find_ends(self, free: dict[str, str], named: Collection[str]) -> None:
        """Takes the ends of intervals out of the `free` headers."""
        if self.roles.keys() & {"lower", "upper"} or "time" in named:
            return
        headers = free | ({"time": self.roles["time"]} if "time" in self.roles else {})
        for low, high in END_HEADERS:
            if not {low, high} <= headers.keys() or ("time" in headers and low != "time"):
                continue
            if high == "time2" and "event" in self.roles and "3" not in self._codes("event"):
                raise InputError(
                    f"{self.path}: {shown(headers[high])} can end an interval or a watch. For a watch, add "
                    f"--column truncated_below={headers[low]} --column time={headers[high]}; for an "
                    f"interval, --column lower={headers[low]} --column upper={headers[high]}."
                )
            self.roles.pop("time", None)
            self.roles |= {"lower": free.pop(low, headers[low]), "upper": free.pop(high)}
            self.notes.append(f"Each life was read as lying between {shown(low)} and {shown(high)}.")
            return

    def _note_possible_counts(self) -> None:
        for header in self.unused:
            counts = self.text(header).cast(pl.Int32, strict=False).cast(pl.Int64)
            if counts.null_count() or (counts < 0).any() or not (counts > 1).any():
                continue
            numbers_the_rows = len(self) > 1 and (counts.diff().drop_nulls() == 1).all()
            if not numbers_the_rows:
                self.notes.append(
                    f"Each row was taken as one unit. If {shown(header)} counts units, there are "
                    f'{counts.sum():,} and not {len(self):,}: add --column "count={header}".'
                )

    def __len__(self) -> int:
        return self._rows.height

    @property
    def headers(self) -> list[str]:
        return self._rows.columns[1:]

    def header(self, name: str) -> str:
        matches = [name] if name in self.headers else [h for h in self.headers if h.lower() == name.lower()]
        if not matches:
            raise InputError(
                f"{self.path}: has no column {shown(name)}. Choose from {', '.join(self.headers)}."
            )
        return matches[0]

    def missing(self, role: str) -> NoReturn:
        raise InputError(
            f"{self.path}: has no {role} column, only {', '.join(self.headers)}. Name one with "
            f"--column {role}=HEADER."
        )

    def refuse(self, rows: Bools, problem: str) -> None:
        if rows.any():
            more = f" (and {rows.sum() - 1} more)" if rows.sum() > 1 else ""
            raise InputError(f"{self.path}, line {self._rows['line'][int(rows.argmax())]}{more}: {problem}")

    def text(self, header: str) -> pl.Series:
        return self._rows[header]

    def numbers(self, header: str) -> Floats:
        """NaN where the cell is empty or says that there is no bound."""
        text = pl.col(header)
        if header == self.roles.get("time"):
            text = text.str.strip_suffix("+")
        rows = self._rows.with_columns(
            pl.when(~text.str.to_lowercase().is_in(UNBOUNDED)).then(text).alias(header)
        )
        decimal = self._decimal
        if not decimal and rows[header].count() and rows[header].str.contains(r"^-?[0-9]+\.[0-9]{3}$").all():
            decimal = "."
            self.notes.append(f"The point in {shown(header)} was read as a decimal point; see --decimal.")
        return read_numbers(rows, header, self.path, decimal).cast(pl.Float64).to_numpy()

    def times(self, role: str, empty: float | None = None) -> Floats:
        """`empty` stands for an empty cell or an absent column; without it both are errors."""
        if role not in self.roles:
            return self.missing(role) if empty is None else np.full(len(self), empty)
        header = self.roles[role]
        times = self.numbers(header)
        if role == "upper" and (times == -1).any():
            self.notes.append(
                f"In {shown(header)}, -1 was read as a unit that has not failed, as in WeibullR."
            )
            times = np.where(times == -1, np.nan, times)
        self.refuse(times < 0, f"{shown(header)} is negative. Times count from the start of service.")
        extreme = (times > TIME_RANGE[1]) | ((times > 0) & (times < TIME_RANGE[0]))
        self.refuse(extreme, f"{shown(header)} is beyond 1e-100 to 1e100. Leave the cell empty for no bound.")
        wrong_end = "inf" if empty == 0 else "-inf"
        self.refuse(
            self.text(header)
            .str.to_lowercase()
            .str.contains(f"^[+]?{wrong_end}")
            .fill_null(False)
            .to_numpy(),
            f"{shown(header)} cannot be {wrong_end}. Correct it.",
        )
        if empty is None:
            self.refuse(np.isnan(times), f"{shown(header)} has no time. Fill it in or remove the row.")
            return times
        return np.where(np.isnan(times), empty, times)

    def counts(self) -> Floats:
        if "count" not in self.roles:
            return np.ones(len(self))
        counts = self.numbers(self.roles["count"])
        whole = (counts >= 0) & (counts <= LARGEST_COUNT) & (counts == np.round(counts))
        self.refuse(~whole, "the count must be a whole number of units, from 0 to 1e12. Correct it.")
        return counts

    @property
    def marked_survivors(self) -> Bools:
        """The rows whose time ends in +, as R prints a censored time."""
        if "time" not in self.roles:
            return np.zeros(len(self), dtype=bool)
        return self.text(self.roles["time"]).str.ends_with("+").fill_null(False).to_numpy()

    @property
    def has_r_intervals(self) -> bool:
        """Whether the events are R's 0 to 3, where only an interval has a second time."""
        return (
            self.roles.keys() >= {"event", "upper"} and not any(self._stated) and "3" in self._codes("event")
        )

    def _codes(self, role: str) -> pl.Series:
        cells = self.text(self.roles[role]).fill_null("")
        return cells.replace({cell: events.code_of(cell) for cell in cells.unique()})

    def events(self, role: str) -> pl.Series:
        """Each cell as "failed", "censored", "left" or "interval". A cell that names a mode is null."""
        header, codes = self.roles[role], self._codes(role)
        if any(self._stated):
            coding = events.stated_coding(self.path, header, set(codes.unique()), *self._stated)
        elif role == "event":
            coding = events.usual_coding(self.path, header, set(codes.unique()), self.has_r_intervals)
        else:
            coding = events.Coding(events.WORDS | {"0": "censored"})
        self.notes += filter(None, [coding.note])
        found = codes.replace_strict(coding.meanings, default=None, return_dtype=pl.String)
        if role == "event":
            unknown = found.is_null().to_numpy()
            self.refuse(
                unknown & codes.eq("f").to_numpy(),
                "F can mean failed or false. Say which with --failed F or --censored F.",
            )
            self.refuse(
                unknown,
                "the event is empty or unknown. Write 1 or failed, 0 or censored, left, or interval; or say "
                f"what the values of {shown(header)} mean, with --failed VALUE or --censored VALUE.",
            )
        return found
