"""What the user asked of `warranty fit`, or of `fit` in Python."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from estimators.lifetime.catalogue import FAMILIES, SIMPLE, find_family, stated_life, usual_name
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.family import Family
from estimators.lifetime.location_scale import KnownShape
from estimators.lifetime.processes import PROCESSES
from estimators.lifetime.three_parameter import WEIBULL_3P
from pipelines.config.inputs import DecimalMark
from pipelines.errors import InputError
from pipelines.ingest.reading.formats import Origin, origin_name

# The command's options, and the arguments that stand for them in Python.
ARGUMENTS = {"column": "columns", "mode": "modes", "covariate": "covariates", "quantile": "quantiles"} | {
    name: name
    for name in (
        "distribution",
        "failed",
        "censored",
        "sheet",
        "decimal",
        "given",
        "shape",
        "at",
        "confidence",
        "bootstrap",
        "against",
    )
}
_TWO_COLUMNS = r'columns={"\1": "\2", "\3": "\4"}'


@dataclass(frozen=True)
class Request:
    file: Origin
    distribution: str
    columns: dict[str, str]
    sheet: str | None
    decimal: DecimalMark | None
    modes: tuple[str, ...]
    covariates: tuple[str, ...]
    given: dict[str, str]
    shape: float | None
    times: tuple[float, ...]
    shares: tuple[float, ...]
    confidence: float
    bootstrap: int | None
    against: dict[str, str]
    failed: tuple[str, ...] = ()
    censored: tuple[str, ...] = ()

    @classmethod
    def of_arguments(cls, file: Origin, **given: Any) -> Self:
        """From Python values, in the ranges that the command's options allow. One value stands for a list."""
        shape, bootstrap = given["shape"], given["bootstrap"]
        if given["decimal"] not in (None, ".", ","):
            raise InputError(f'--decimal: {given["decimal"]!r} is no decimal mark. Give "." or ",".')
        return cls(
            file,
            str(given["distribution"]),
            _texts("--column", given["columns"]),
            given["sheet"] and str(given["sheet"]),
            given["decimal"],
            tuple(map(str, _several(given["modes"]))),
            tuple(map(str, _several(given["covariates"]))),
            _texts("--given", given["given"]),
            None if shape is None else _within("--shape", shape, 0.01, 100),
            tuple(_within("--at", t, 1e-100, 1e100) for t in _several(given["at"])),
            tuple(_within("--quantile", p, 0, 1, ends=False) for p in _several(given["quantiles"])),
            _within("--confidence", given["confidence"], 0.5, 0.9999),
            None if bootstrap is None else round(_within("--bootstrap", bootstrap, 19, 100_000)),
            _texts("--against", given["against"]),
            tuple(map(str, _several(given["failed"]))),
            tuple(map(str, _several(given["censored"]))),
        )

    def __post_init__(self) -> None:
        name = usual_name(self.distribution)
        object.__setattr__(self, "distribution", name)
        if name not in (*PROCESSES, "best", "cox"):
            try:
                find_family(name)
            except ValueError as error:
                raise InputError(
                    f"--distribution: {error}. There are also best, cox, poisson and power-law."
                ) from None
        one_curve = name not in (*PROCESSES, "cox") and not self.covariates
        conflicts = {
            "--shape is the Weibull's. Use it with --distribution weibull.": self.shape and name != "weibull",
            "--distribution weibull-3p takes no --covariate. Use weibull, or give each group its own file.": (
                name == WEIBULL_3P.name and self.covariates
            ),
            "--distribution cox compares units. Name a --covariate.": name == "cox" and not self.covariates,
            "--given needs a distribution to report, and Cox's model has none. Drop it.": name == "cox"
            and self.given,
            "--given takes the header of a --covariate.": set(self.given) - set(self.covariates),
            f"--distribution {name} takes no --covariate or --mode. Give each group its own file.": (
                name in PROCESSES and (self.covariates or self.modes)
            ),
            "--bootstrap tests one distribution without covariates. Drop it.": self.bootstrap
            and not one_curve,
            "--against tests one named distribution without covariates. Drop it.": self.against
            and (not one_curve or name == "best"),
        }
        for message, arises in conflicts.items():
            if arises:
                raise InputError(message)

    @property
    def place(self) -> str:
        """What messages call the table."""
        return origin_name(self.file)

    @property
    def families(self) -> tuple[Family, ...]:
        if self.shape:
            return (KnownShape("weibull", self.shape, "scale"),)
        return SIMPLE if self.distribution == "best" else (FAMILIES[self.distribution],)

    def stated_distribution(self) -> Distribution:
        family = self.families[0]
        if set(self.against) != set(family.links):
            raise InputError(f"--against: give each of {', '.join(family.links)} once, as PARAMETER=VALUE.")
        parameters = {name: option_number("--against", text) for name, text in self.against.items()}
        try:
            return stated_life(family, parameters)
        except ValueError as error:
            raise InputError(f"--against: {error}.") from None


def option_number(option: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{option}: {text!r} is not a number. Write one such as 2.5.")
    return number


def _within(option: str, value: object, lowest: float, highest: float, ends: bool = True) -> float:
    number = option_number(option, str(value))
    if not (lowest < number < highest or (ends and number in (lowest, highest))):
        raise InputError(f"{option}: cannot be {number:g}. Give a number between {lowest:g} and {highest:g}.")
    return number


def _several(values: object) -> list[Any]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [] if values is None else [values]


def _texts(option: str, pairs: object) -> dict[str, str]:
    if not isinstance(pairs, Mapping | None):
        raise InputError(f"{option}: is a {type(pairs).__name__}. Give a dict from names to values.")
    return {str(name): str(value) for name, value in (pairs or {}).items()}


def in_python(message: str) -> str:
    """The message with arguments in place of the command's options."""
    message = re.sub(r"--column (\w+)=(\S+) --column (\w+)=(\S+?)(?=; |\.$)", _TWO_COLUMNS, message)
    message = re.sub(r"--(failed|censored) ([0-9])\b", r"\1=\2", message)
    message = re.sub(r"--(failed|censored) ([A-Z]+)\b", r'\1="\2"', message)
    message = re.sub(
        r'--column "?(\w+)=(.+?)"?(?=; |\.$)', r'columns={"\1": "\2"}', message, flags=re.MULTILINE
    )
    message = re.sub(r"--distribution (?=[a-z])([\w-]+)", r'distribution="\1"', message)
    return re.sub(rf"(?<![^ ])--({'|'.join(ARGUMENTS)})\b", lambda found: f"`{ARGUMENTS[found[1]]}`", message)


@contextmanager
def errors_in_python() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(in_python(str(error))) from None
