"""What the user asked of `warranty fit`."""

import math
from dataclasses import dataclass
from pathlib import Path

from estimators.lifetime.catalogue import FAMILIES, SIMPLE
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.family import Family
from estimators.lifetime.location_scale import KnownShape
from estimators.lifetime.processes import PROCESSES
from pipelines.config.inputs import DecimalMark
from pipelines.errors import InputError


@dataclass(frozen=True)
class Request:
    file: Path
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

    def __post_init__(self) -> None:
        name = self.distribution.lower().replace("log-", "log")
        object.__setattr__(self, "distribution", name)
        if name not in (*FAMILIES, *PROCESSES, "best", "cox"):
            simple = ", ".join(family.name for family in SIMPLE)
            raise InputError(
                f"--distribution: there is no {name!r}. Choose from {simple}, forms such as weibull-lfp, "
                "weibull-mixture and weibull-competing, best, cox, poisson and power-law."
            )
        one_curve = name not in (*PROCESSES, "cox") and not self.covariates
        conflicts = {
            "--shape is the Weibull's. Use it with --distribution weibull.": self.shape and name != "weibull",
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
    def families(self) -> tuple[Family, ...]:
        if self.shape:
            return (KnownShape("weibull", self.shape, "scale"),)
        return SIMPLE if self.distribution == "best" else (FAMILIES[self.distribution],)

    def stated_distribution(self) -> Distribution:
        family = self.families[0]
        if set(self.against) != set(family.links):
            raise InputError(f"--against: give each of {', '.join(family.links)} once, as PARAMETER=VALUE.")
        parameters = {name: option_number("--against", text) for name, text in self.against.items()}
        for name, value in parameters.items():
            lowest, highest = family.links[name].back([-math.inf, math.inf])
            if not lowest < value < highest:
                raise InputError(
                    f"--against: {name} cannot be {value:g}. Give one in ({lowest:g}, {highest:g})."
                )
        return Distribution.of(family, **parameters)


def option_number(option: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{option}: {text!r} is not a number. Write one such as 2.5.")
    return number
