"""Writes the text of a new `warranty.toml`, with a TODO at each thing that only the user can state."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import tomlkit

from pipelines.cli.onboarding.inspection import Inspection
from pipelines.cli.onboarding.recognition import Role, likely_segments
from pipelines.config.inputs import Source
from pipelines.ingest.fields import unmet_requirements
from pipelines.ingest.reading.header import name_key

TODO = "TODO: "
_QUESTIONS = {
    "date_order": 'the dates are ambiguous: "dmy", "mdy" or "ymd"',
    "decimal": 'the numbers are ambiguous: "." or ","',
    "encoding": "the code page that the file was saved in",
    "chart_period": 'what one numbered column spans: "month", "quarter", "half-year" or "year"',
    "chart_columns": 'the numbered columns count periods in service, "age", or are "calendar" periods',
    "undated_units": 'some units have no sale date: "estimate" if they may be sold, else "unsold"',
}
_USAGE_UNITS = {"km": r"\bkm\b|kilomet", "hours": "hour", "cycles": "cycle", "miles": r"miles|\bmi\b"}


@dataclass(frozen=True)
class Draft:
    roles: Mapping[Source, Role]
    paths: Mapping[Source, str]

    @property
    def is_joint(self) -> bool:
        sales = self.roles["sales"].samples
        return sales == self.roles["claims"].samples and not sales[0].is_chart

    def text(self, inspection: Inspection) -> str:
        sections = [
            ["# Paths are relative to this file. Remove the # before a setting to put it into force."],
            *(self._input(source, inspection) for source in self.roles),
            self._warranty(),
            self._analysis(inspection),
        ]
        return "\n\n".join("\n".join(lines) for lines in sections) + "\n"

    def _input(self, source: Source, inspection: Inspection) -> Iterator[str]:
        role = self.roles[source]
        sample = role.samples[0]
        yield f"[{source}]"
        yield _setting("path", self.paths[source])
        yield from (_setting(name, value) for name, value in sample.choice.items())
        yield from _questions(inspection, source)
        if sample.is_chart:
            yield _setting("layout", "nevada")
        columns = [
            _setting(name, header)
            for name, header in role.columns.items()
            if name_key(name) != name_key(header) and (source == "sales" or not sample.is_chart)
        ]
        for choices in [] if sample.is_chart else unmet_requirements(source, set(role.columns)):
            others = "".join(f", or else {' and '.join(fields)}" for fields in choices[1:])
            columns.append(_todo(choices[0][0], "...", f"the header of this column{others}"))
        if columns:
            yield from (f"\n[{source}.columns]  # guessed from the headers", *columns)

    def _warranty(self) -> Iterator[str]:
        yield "[warranty]"
        yield _todo("age_limit_months", 12, "the warranty's length, if it has one; or age_limit_days")
        headers = [role.columns["usage"] for role in self.roles.values() if "usage" in role.columns]
        if not headers:
            return
        needs = "" if "survey" in self.roles else "; it needs a [survey] or [usage] section"
        yield _todo("usage_limit", 12000, f"the limit on usage, if there is one{needs}")
        words = " ".join(headers).replace("_", " ").lower()
        units = [unit for unit, pattern in _USAGE_UNITS.items() if re.search(pattern, words)]
        if len(units) == 1:
            yield _setting("usage_unit", units[0])
        else:
            yield _todo("usage_unit", "miles", "the one unit of the limit and of all readings")

    def _analysis(self, inspection: Inspection) -> Iterator[str]:
        yield "[analysis]"
        yield from _questions(inspection, "analysis")
        if self.roles["sales"].samples[0].is_chart:
            return
        needs_days = {("claims", "failure_date"), ("claims", "report_date")}
        needs_days.add(("sales" if "unit_id" in self.roles["claims"].columns else "claims", "sale_date"))
        if needs_days & inspection.month_only:
            yield f"{_setting('time_step', 'month')}  # some dates name only a month"
        if segments := likely_segments(self.roles["sales"]):
            yield f"# {_setting('segments', segments)}  # columns to break the curves down by"


def _questions(inspection: Inspection, section: str) -> list[str]:
    return [
        _todo(name, value, _QUESTIONS[name])
        for name, value in inspection.settings[section].items()
        if section == "sales" or not name.startswith("chart_")
    ]


def _setting(name: str, value: Any) -> str:
    return tomlkit.dumps({name: value}).strip()


def _todo(name: str, example: Any, question: str) -> str:
    return f"# {_setting(name, example)}  # {TODO}{question}"
