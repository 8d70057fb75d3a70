"""The user's file: which column plays which role, and its cells as numbers or events."""

import re
from typing import NoReturn

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats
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
    "event": ("events", "status", "state", "failed", "failure", "censored", "censor", "censoring"),
    "truncated_below": ("entry", "start"),
}
EVENT_WORDS = {
    "failed": ("1", "1.0", "true", "yes", "f", "fail", "failed", "failure", "exact", "repair", "replacement"),
    "censored": (
        "0",
        "0.0",
        "false",
        "no",
        "s",
        "censored",
        "right",
        "suspended",
        "suspension",
        "survived",
        "end",
    ),
    "left": ("left",),
    "interval": ("interval",),
}
# In a column of modes, these may name a mode.
CENSORED_EVENTS = ("c", "cens", "susp", "right censored", "right-censored", "running", "working", "survivor")
UNBOUNDED = ("inf", "+inf", "-inf", "infinity", "-infinity", "∞")
LARGEST_COUNT = 1e12
TIME_RANGE = (1e-100, 1e100)


class Sheet:
    def __init__(self, request: Request) -> None:
        origin: Origin = request.file
        self.path, self._decimal = origin_name(origin), request.decimal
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
                meaning = " (1 must mean failed)" if role == "event" else ""
                raise InputError(
                    f"{self.path}: the column {shown(found[0])} would be ignored. If it is the "
                    f"{role}{meaning}, add --column {role}={found[0]}; if not, rename it."
                )
        if "count" not in self.roles:
            self._note_possible_counts()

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

    def events(self, role: str) -> pl.Series:
        """Each cell as a key of EVENT_WORDS; null where it is none of them."""
        meanings = {word: meaning for meaning, words in EVENT_WORDS.items() for word in words}
        if role == "event":
            meanings |= dict.fromkeys(CENSORED_EVENTS, "censored")
        words = self.text(self.roles[role]).str.to_lowercase()
        events = words.replace_strict(meanings, default=None, return_dtype=pl.String)
        if role == "event":
            self.refuse(
                events.is_null().to_numpy(),
                "the event is empty or unknown. Write 1 or failed, 0 or censored, left, or interval.",
            )
            if not words.is_in(["s", *CENSORED_EVENTS]).any():
                # F is "failed" beside S or C, but "false" in a column of logicals.
                self.refuse(words.eq("f").to_numpy(), "F can mean failed or false. Write 1 or 0.")
        return events
