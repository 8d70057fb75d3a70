"""Writes the text of a new `warranty.toml`, with a TODO at each thing that only the user can state."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipelines.cli.onboarding.evidence import possible_modes
from pipelines.cli.onboarding.ids import id_questions
from pipelines.cli.onboarding.inspection import Inspection
from pipelines.cli.onboarding.lookup_files import LookupFile
from pipelines.cli.onboarding.recognition import Role, likely_segments
from pipelines.cli.onboarding.samples import Sample
from pipelines.cli.tabular import printable
from pipelines.config.inputs import Source
from pipelines.ingest.fields import unmet_requirements
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.nevada import RUNNING_TOTALS
from pipelines.ingest.reading.table import shown
from pipelines.ingest.unread_columns import BLANK, Doubt, Setting, as_toml
from pipelines.ingest.vocabulary import SHIPMENT

TODO = "TODO: "
_QUESTIONS = {
    "date_order": 'the dates are ambiguous: "dmy", "mdy" or "ymd"',
    "decimal": 'the numbers are ambiguous: "." or ","',
    "encoding": "the code page that the file was saved in",
    "chart_period": 'what one numbered column spans: "month", "quarter", "half-year" or "year"',
    "chart_columns": 'the numbered columns count periods in service, "age", or are "calendar" periods',
    "undated_units": 'some units have no sale date: "estimate" if they may be sold, else "unsold"',
}
_REASONS = {
    "money.currency": "the currency of the results",
    "money.rates": "what one of each is worth in that currency, as a number",
}
_USAGE_UNITS = {"km": r"\bkm\b|kilomet", "hours": "hour", "cycles": "cycle", "miles": r"miles|\bmi\b"}


@dataclass(frozen=True)
class Draft:
    roles: Mapping[Source, Role]
    paths: Mapping[Source, str]
    lookup_paths: Mapping[Path, str]
    dated_rates: str | None = None  # the path of such a file
    # Further settings that the values call for, each with its reason.
    proposals: Sequence[tuple[Setting, str]] = ()

    @property
    def is_joint(self) -> bool:
        sales = self.roles["sales"].samples
        return sales == self.roles["claims"].samples and not sales[0].is_chart

    def text(self, inspection: Inspection, doubts: Sequence[Doubt] = ()) -> str:
        sections: dict[str, list[str]] = {}
        for source in self.roles:
            sections[source] = list(self._input(source, inspection))
            sections[f"{source}.columns"] = list(self._columns(source))
        sections |= {"ids": [], "money": [], "warranty": list(self._warranty())}
        sections["analysis"] = list(self._analysis(inspection))
        sections |= {"hierarchy": [], "alerts": []}
        for setting, reason in self.proposals:
            sections[setting.section].append(f"{_setting(setting.key, setting.value)}  # {reason}")
        sections["checks"] = [
            "max_shrink_share = 0.2  # stop if an extract has lost more than this share of its rows"
        ]
        if not self.roles["sales"].samples[0].is_chart:
            for setting, reason in id_questions(self.roles["sales"].first, self.roles["claims"].first):
                sections[setting.section].append(_todo(setting.key, setting.value, reason))
        for doubt in doubts:
            _add(doubt, sections)
        if self.dated_rates:
            stated = [line for line in sections["money"] if line.startswith("# currency")]
            sections["money"] = [
                *(stated or [_todo("currency", BLANK, _REASONS["money.currency"])]),
                _todo("dated_rates", self.dated_rates, "its rates must convert to that currency"),
            ]
        for source in dict.fromkeys(doubt.source for doubt in doubts):
            sections[source].append(
                "# A column that does not matter can be listed in ignore_columns instead."
            )
        parts = ["# Paths are relative to this file. Remove the # before a setting to put it into force."]
        for name, lines in sections.items():
            remark = "  # guessed from the headers and the values" if name.endswith(".columns") else ""
            if lines or name == "analysis":
                parts.append("\n".join([f"[{name}]{remark}", *lines]))
        return "\n\n".join(parts) + "\n"

    def _input(self, source: Source, inspection: Inspection) -> Iterator[str]:
        role = self.roles[source]
        sample = role.samples[0]
        yield _setting("path", self.paths[source])
        yield from (_setting(name, value) for name, value in sample.choice.items())
        if role.lookups:
            yield from ("lookups = [", *(self._lookup(each, role) for each in role.lookups), "]")
        if chains := role.supersessions:
            named = self._file(chains.sample) | {"old": chains.old, "new": chains.new}
            yield _setting("supersessions", named)
        yield from _questions(inspection, source)
        if sample.is_chart:
            yield _setting("layout", "nevada")
        if source != "sales":
            return
        if any(code == RUNNING_TOTALS for file in inspection.files["claims"] for _, code, _ in file.findings):
            yield _todo("chart_counts", "cumulative", 'no row falls: running totals, or else "per-period"')
        if (header := role.columns.get("sale_date", "")) in SHIPMENT:
            question = (
                f"{shown(header)} is only a guess for the sale date, and ages will include time in stock. "
                'Map a truer sale_date if there is one; state "sale" if use does start on that day'
            )
            yield _todo("ages_from", "shipment", question)

    def _file(self, sample: Sample) -> dict[str, Any]:
        return {"path": self.lookup_paths[sample.file], **sample.choice}

    def _lookup(self, lookup: LookupFile, role: Role) -> str:
        on, key = (each[0] if len(each) == 1 else list(each) for each in (lookup.on, lookup.keys))
        named, remark = self._file(lookup.sample) | ({"on": on} if on else {}), ""
        if list(map(name_key, lookup.keys)) != list(map(name_key, lookup.on)):
            named["key"] = key
        if lookup.range:
            named |= dict(zip(("date", "from", "to"), lookup.range, strict=True))
            if lookup.range.date != role.columns.get("production_date"):
                remark = f"  # {TODO}check that the ranges are of this date"
        return f"    {as_toml(named)},{remark}"

    def _columns(self, source: Source) -> Iterator[str]:
        role = self.roles[source]
        is_chart = role.samples[0].is_chart
        for name, header in role.columns.items():
            if name in role.reasons:
                yield f"{_setting(name, header)}  # {printable(role.reasons[name])}"
            elif name_key(name) != name_key(header) and (source == "sales" or not is_chart):
                yield _setting(name, header)
        if is_chart:
            return
        unmet = unmet_requirements(source, set(role.columns))
        for choices in unmet:
            others = "".join(f", or else {' and '.join(fields)}" for fields in choices[1:])
            yield _todo(choices[0][0], BLANK, f"the header of this column{others}")
        sales = self.roles["sales"].columns
        if source == "sales" and "production_date" in sales and "sale_date" not in sales:
            yield _todo("sale_date", BLANK, "the header of the day on which use began, if the sales have one")
        by_unit = "unit_id" in sales or "quantity" not in sales
        asked = any(choices[0] == ("unit_id",) for choices in unmet)
        if source == "claims" and by_unit and not (asked or "unit_id" in role.columns):
            question = (
                "the header of the unit's id, if the claims have one; without it, each counts as a first"
            )
            yield _todo("unit_id", BLANK, question)
        if source == "claims" and "mode" not in role.columns:
            modes = possible_modes(self.roles["sales"].first, role.first)
            if others := ", ".join(map(shown, modes[1:])):
                yield _todo("mode", modes[0], f"the column that says what failed, if any; or else {others}")

    def _warranty(self) -> Iterator[str]:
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
        yield from _questions(inspection, "analysis")
        if self.roles["sales"].samples[0].is_chart:
            return
        needs_days = {("claims", "failure_date"), ("claims", "report_date")}
        needs_days.add(("sales" if "unit_id" in self.roles["claims"].columns else "claims", "sale_date"))
        if needs_days & inspection.month_only:
            yield f"{_setting('time_step', 'month')}  # some dates name only a month"
        if segments := likely_segments(self.roles["sales"]):
            yield f"# {_setting('segments', segments)}  # columns to break the curves down by"


def _add(doubt: Doubt, sections: dict[str, list[str]]) -> None:
    """Each TODO must be one that can be put into force whatever becomes of the others."""
    reason = f"without it, {doubt.effect}"
    for setting in doubt.settings:
        lines, name, value = sections[setting.section], setting.key, setting.value
        if name in ("include", "exclude"):
            [(header, value)] = value.items()
            name = f"{name}.{as_toml(header)}"
        reason = _REASONS.get(f"{setting.section}.{name}", reason)
        taken = [
            index for index, line in enumerate(lines) if line.removeprefix("# ").startswith(f"{name} = ")
        ]
        if taken and setting.section != "warranty":
            lines[taken[0]] += f"  # {TODO}or {as_toml(value)}; {reason}"
        elif doubt.is_plain:
            lines.append(f"{_setting(name, value)}  # {TODO}check this guess; {reason}")
        elif not taken:
            lines.append(_todo(name, value, reason))


def _questions(inspection: Inspection, section: str) -> list[str]:
    return [
        _todo(name, value, _QUESTIONS[name])
        for name, value in inspection.settings[section].items()
        if section == "sales" or not name.startswith("chart_")
    ]


def _setting(name: str, value: Any) -> str:
    return f"{name} = {as_toml(value)}"


def _todo(name: str, example: Any, question: str) -> str:
    return f"# {_setting(name, example)}  # {TODO}{question}"
