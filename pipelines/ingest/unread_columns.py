"""Finds the columns that are not read but would change the results, and the setting that reads each.

A run warns about them, and `warranty init` writes the settings as TODOs.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Protocol

import tomlkit

from pipelines.config.inputs import Inputs, Source, listed
from pipelines.findings import Finding
from pipelines.ingest import vocabulary as words
from pipelines.ingest.column_profiles import Profile
from pipelines.ingest.fields import used_headers
from pipelines.ingest.inventory import Inventory
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import shown
from pipelines.ingest.vocabulary import plain
from pipelines.labels import folded

# Stands in a setting for what only the user knows.
BLANK = "..."
_EMPTY = {"na", "n a", "null", "none", "nan"}
# Below this mean, a column called Labour or Parts holds hours or pieces.
_LEAST_MONEY = 10


class File(Protocol):
    @property
    def fields(self) -> Collection[str]: ...
    @property
    def unread(self) -> Sequence[Profile]: ...


@dataclass(frozen=True)
class Setting:
    section: str
    key: str
    value: Any


@dataclass(frozen=True)
class Doubt:
    source: Source
    headers: tuple[str, ...]
    # What comes of not reading them, and what they hold.
    effect: str
    settings: tuple[Setting, ...]
    # Whether the headers leave so little room that `init` puts the setting into force.
    is_plain: bool = False


def unread_findings(inventory: Inventory, as_of: date) -> list[Finding]:
    inputs = inventory.inputs
    known = {
        source: [file for file in files if file.digest_by(as_of) is not None]
        for source, files in inventory.files.items()
    }
    joint = bool({file.name for file in known["sales"]} & {file.name for file in known["claims"]})
    doubts = find_doubts(known, inputs, joint)
    return [
        *(Finding("warning", "unread_column", _message(doubt, doubts, inputs)) for doubt in doubts),
        *_shipment_findings(inputs),
    ]


def find_doubts(files: Mapping[Source, Sequence[File]], inputs: Inputs, joint: bool) -> list[Doubt]:
    """`joint`: the sales and the claims are one table, so that a column read by either is read."""
    columns, fields = {}, {}
    for source, section in inputs.sections().items():
        shared: list[Source] = ["sales", "claims"] if joint and source != "survey" else [source]
        settled = [name for each in shared for name in inputs.sections()[each].ignore_columns]
        settled += [name for each in shared if each != source for name in used_headers(inputs, each)]
        columns[source] = _merged(
            files.get(source, ()), {*map(name_key, [*settled, *section.ignore_columns])}
        )
        fields[source] = {name for file in files.get(source, ()) for name in file.fields}
    ends = list(_ends(columns["sales"], fields["sales"], inputs))
    has_removals = "removal_date" in {*fields["sales"], *(doubt.settings[0].key for doubt in ends)}
    doubts = [
        *_statuses("claims", columns["claims"]),
        *_currencies(columns["claims"], inputs, fields["claims"]),
        *_usage_units({source: columns[source] for source in columns if "usage" in fields[source]}, inputs),
        *_counts("claims", columns["claims"], fields),
        *_costs(columns["claims"], inputs, fields["claims"]),
        *(
            doubt
            for doubt in _statuses("sales", [] if joint else columns["sales"])
            if not (has_removals and _is_removal(doubt))
        ),
        *_counts("sales", [] if joint else columns["sales"], fields),
        *ends,
    ]
    first = {(doubt.source, doubt.headers): doubt for doubt in reversed(doubts)}
    return [doubt for doubt in doubts if first[doubt.source, doubt.headers] is doubt]


def as_toml(value: Any) -> str:
    """On one line."""
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(key).as_string()} = {as_toml(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return str(tomlkit.item(value).as_string())


def _shipment_findings(inputs: Inputs) -> Iterator[Finding]:
    header, stated = listed(inputs.sales.columns.get("sale_date", ""))[0], inputs.sales.ages_from
    meaning = "ages count from shipment and include the time in stock"
    if stated == "shipment":
        yield Finding("info", "ages_from_shipment", f"As stated under [sales], {meaning}.")
    elif header in words.SHIPMENT and not (stated or inputs.nevada):
        message = (
            f"The sale date is read from {shown(header)}, so {meaning}: early failure rates are too low, and "
            "cover ends too soon. If a date of sale exists for some units, map it as sale_date and this one "
            'as production_date. If not, state ages_from = "shipment" under [sales], or "sale" if the '
            "warranty and the use do start on that day."
        )
        yield Finding("warning", "ages_from_shipment", message)


def _message(doubt: Doubt, doubts: list[Doubt], inputs: Inputs) -> str:
    section, by_section = inputs.sections()[doubt.source], dict[str, list[str]]()
    for setting in doubt.settings:
        value = setting.value
        if setting.key in ("include", "exclude"):
            # A section holds the key once, so the line must keep what is there and what else is asked for.
            value = dict(getattr(section, setting.key))
            for other in (each for doubted in doubts for each in doubted.settings):
                value |= other.value if (other.section, other.key) == (setting.section, setting.key) else {}
        by_section.setdefault(setting.section, []).append(f"{setting.key} = {as_toml(value)}")
    advice = ", and ".join(
        f"under [{name}] state {' and '.join(lines)}" for name, lines in by_section.items()
    )
    several = len(doubt.headers) > 1
    return (
        f"The {doubt.source} column{'s' * several} {' and '.join(map(shown, doubt.headers))} "
        f"{'are' if several else 'is'} not read, so {doubt.effect}. To settle it, {advice}. If it does not "
        f"matter, under [{doubt.source}] state "
        f"ignore_columns = {as_toml([*section.ignore_columns, *doubt.headers])}."
    )


def _merged(files: Iterable[File], settled: set[str]) -> list[Profile]:
    """One profile for each header: a column may have one value in each file, and not the same one."""
    merged: dict[str, Profile] = {}
    for profile in (profile for file in files for profile in file.unread):
        if (key := name_key(profile["header"])) in settled:
            continue
        earlier = merged.get(key)
        both = merged[key] = (earlier or Profile()) | profile
        if earlier is None:
            continue
        if "values" in earlier and "values" in profile:
            both["values"] = dict((Counter(earlier["values"]) + Counter(profile["values"])).most_common())
        else:
            both.pop("values", None)
        if "months" in both:
            both["months"] = sorted({*earlier.get("months", ()), *profile.get("months", ())})
            if any("dated" in each and "months" not in each for each in (earlier, profile)):
                del both["months"]
        both["counts"] = earlier.get("counts", False) or profile.get("counts", False)
    return list(merged.values())


def _filled(column: Profile) -> list[str]:
    """Its values, commonest first, in one spelling each."""
    spellings: dict[str, str] = {}
    for value in column.get("values", {}):
        if value.strip("-.?* ") and plain(value) not in _EMPTY:
            spellings.setdefault(folded(value), value)
    return list(spellings.values())


def _holding(column: Profile, effect: str, first: Collection[str] = ()) -> str:
    values = sorted(column.get("values", {}).items(), key=lambda pair: pair[0] not in first)
    told = [f"{shown(value) if value else 'empty'} ({rows:,})" for value, rows in values[:8]]
    more = f" and {len(values) - 8} more" if len(values) > 8 else ""
    return f"{effect}; it holds {', '.join(told)}{more}" if told else effect


def _mapping(source: Source, column: Profile, field: str, effect: str, *more: Setting) -> Doubt:
    setting = Setting(f"{source}.columns", field, column["header"])
    return Doubt(source, (column["header"],), effect, (setting, *more))


def _statuses(source: Source, columns: list[Profile]) -> Iterator[Doubt]:
    effect = f"every row counts as a {'claim' if source == 'claims' else 'unit sold'}"
    for column in columns:
        if rule := _filter(source, column):
            key, values = rule
            setting = Setting(source, key, {column["header"]: values})
            yield Doubt(source, (column["header"],), _holding(column, effect, values), (setting,))


def _is_removal(doubt: Doubt) -> bool:
    """A unit that was scrapped on a known day was in service until then, and must not be left out."""
    [(header, values)] = doubt.settings[0].value.items()
    return header in words.REMOVAL or all(value in words.REMOVAL for value in values)


def _filter(source: Source, column: Profile) -> tuple[str, list[str]] | None:
    """`include` or `exclude`, with the values that it likely takes."""
    header, values, counts = column["header"], _filled(column), column.get("values", {})
    blanks = any(not value for value in counts)
    unsound = words.NO_CLAIM if source == "claims" else words.NO_SALE
    if header in unsound and "mean" not in column and values and blanks and header in words.REASON:
        return None if source == "sales" and header in words.REMOVAL else ("include", [""])
    if len(values) + blanks < 2:
        return None
    yes, no = ([value for value in values if plain(value) in each] for each in (words.YES, words.NO))
    if len(yes) + len(no) == len(values):
        if yes and header in unsound:
            return "exclude", yes
        if yes and source == "claims" and (header in words.APPROVED or plain(header) == "warranty"):
            return "include", yes
    is_type = source == "claims" and header in words.TYPE and header in words.CLAIM
    is_named = is_type or (header in words.STATUS and words.OF_THE_ROW.cover(header))
    # Remarks may mention a recall too, but at length.
    short = [value for value in values if is_named or (len(value.split()) <= 3 and len(values) <= 20)]
    if left_out := [value for value in short if value in unsound or (is_named and value in words.NO_FAILURE)]:
        return "exclude", left_out
    if is_named and len(values) > 1 and "dated" not in column and not all(v in words.SOUND for v in values):
        return "exclude", [BLANK]
    return None


def _currencies(columns: list[Profile], inputs: Inputs, fields: set[str]) -> Iterator[Doubt]:
    has_cost = "cost" in fields or any(map(_is_cost, columns))
    for column in columns if has_cost and "currency" not in fields else ():
        values = _filled(column)
        coded = sum(value.casefold() in words.CURRENCY_CODES for value in values) > 0.7 * len(values)
        if not (values and (coded or (column["header"] in words.CURRENCY and "mean" not in column))):
            continue
        home = inputs.currency or values[0]
        if others := [value for value in values if folded(value) != folded(home)]:
            rates = dict(inputs.rates) | {name: BLANK for name in others if name not in inputs.rates}
            money = Setting("money", "currency", home), Setting("money", "rates", rates)
            effect = _holding(column, f"all costs are added up as if they were in {shown(home)}")
            yield _mapping("claims", column, "currency", effect, *money)
            return


def _usage_units(columns: Mapping[Source, list[Profile]], inputs: Inputs) -> Iterator[Doubt]:
    found = [
        (source, column, units)
        for source, each in columns.items()
        for column in each
        if (units := _units_in(column))
    ]
    stated = inputs.states_usage_unit
    met = {unit for *_, units in found for unit in units} | ({_unit(inputs.usage_unit)} if stated else set())
    for source, column, units in found if len(met) > 1 else ():
        if units != {_unit(inputs.usage_unit)}:
            effect = _holding(column, f"all readings are taken to be in {inputs.usage_unit}")
            more = () if stated else (Setting("warranty", "usage_unit", inputs.usage_unit),)
            yield _mapping(source, column, "usage_unit", effect, *more)


def _unit(text: str) -> str:
    return next((unit for unit, names in words.USAGE_UNITS.items() if text in names), folded(text))


def _units_in(column: Profile) -> set[str]:
    header, values = column["header"], _filled(column)
    units = {{"k": "km", "m": "miles"}.get(unit, unit) for unit in map(_unit, values)}
    if header in words.UNIT and header in words.METER and "mean" not in column:
        return units
    # Alone, H may be "high", M "medium", and MI Michigan.
    telling = any(len(value) > 2 or value.casefold() == "km" for value in values) or header in words.UNIT
    known = units <= words.USAGE_UNITS.keys() and all(len(value.split()) == 1 for value in values)
    of_labour = header in words.COST_HEAD or (units == {"hours"} and header not in words.METER)
    return units if known and telling and not of_labour else set()


def _counts(source: Source, columns: list[Profile], read: Mapping[Source, set[str]]) -> Iterator[Doubt]:
    fields = read[source]
    has_id = bool(fields & {"unit_id", "claim_id"})
    for column in () if "quantity" in fields else columns:
        header = column["header"]
        if not column.get("counts") or header in words.NO_QUANTITY:
            continue
        if source == "sales":
            likely = header in words.QUANTITY and "mean" in column
        elif has_id and "quantity" in read["sales"]:
            likely = header in words.QUANTITY or header in words.RETURNS
        elif has_id:
            # Beside the id of a single unit, a plain quantity is that of the parts.
            likely = header in words.RETURNS and "claim_id" not in fields and header not in words.MONEY
        else:
            likely = header in words.QUANTITY or header in words.RETURNS or words.FILLER.cover(header)
        if likely:
            what = "unit" if source == "sales" else "claim"
            effect = f"each row counts as one {what}, though its numbers average {column['mean']:,.3g}"
            is_plain = source == "claims" and not has_id and header in words.RETURNS
            yield replace(_mapping(source, column, "quantity", effect), is_plain=is_plain)
            return


def _is_cost(column: Profile) -> bool:
    header, mean = column["header"], column.get("mean", 0)
    if not mean or header in words.NO_COST or header in words.CURRENCY:
        return False
    if header in words.MONEY:
        return header not in words.QUANTITY
    named = header in words.COST_HEAD and mean < 100_000 and (len(plain(header).split()) < 5)
    return mean >= _LEAST_MONEY and (named or (column["cents"] and words.FILLER.cover(header)))


def _costs(columns: list[Profile], inputs: Inputs, fields: set[str]) -> Iterator[Doubt]:
    read = listed(inputs.claims.columns.get("cost", "cost")) if "cost" in fields else []
    costs = [column for column in columns if _is_cost(column)]
    is_whole = len(read) == 1 and read[0] in words.TOTAL and read[0] not in words.COST_HEAD
    if any(column.get("to_cost") == "part" for column in costs) or is_whole:
        # What is read is a total, and the others are its parts, or the same again in another form.
        costs = [
            c for c in costs if c.get("to_cost") in ("above", "other") and c["header"] in words.COST_HEAD
        ]
    headers = [column["header"] for column in costs if column.get("to_cost") != "same"]
    totals = [header for header in headers if header in words.TOTAL and header not in words.COST_HEAD]
    totals = [column["header"] for column in costs if column.get("is_sum")] or totals
    if any(column.get("to_cost") == "same" and column["header"] in words.TOTAL for column in costs):
        return
    if headers:
        means = ", ".join(f"{shown(c['header'])} {c['mean']:,.2f}" for c in costs if c["header"] in headers)
        effect = f"{'costs may be too low' if read else 'claims have no cost'} (a row's mean: {means})"
        is_plain = not read and all(header in words.COST_HEAD or header in totals for header in headers)
        summed = [*read, *headers]
        setting = Setting(
            "claims.columns", "cost", totals[0] if totals else summed[0] if len(summed) == 1 else summed
        )
        yield Doubt("claims", tuple(headers), effect, (setting,), is_plain)


def _ends(columns: list[Profile], fields: set[str], inputs: Inputs) -> Iterator[Doubt]:
    stated = inputs.age_limits
    for column in columns:
        header, months = column["header"], column.get("months", [])
        unnamed = column.get("after_sale", False) and words.FILLER.cover(header)
        in_years = bool(months) and all(each % 6 == 0 for each in months) and unnamed
        if header in words.METER or header in words.USAGE_UNITS["miles"]:
            continue  # 60000 is also a spreadsheet's date
        if "dated" not in column:
            if "warranty_end_date" not in fields:
                yield from _lengths_of_cover(column, stated)
        elif (header in words.WARRANTY and header in words.END) or header in words.EXPIRY or in_years:
            if "warranty_end_date" not in fields and not (months and stated.issuperset(months)):
                effect = "every unit is taken to be covered for as long as [warranty] says"
                if months:
                    effect += f"; its dates lie {' or '.join(map(str, months[:6]))} months after the sale"
                yield _mapping("sales", column, "warranty_end_date", effect)
        elif "removal_date" not in fields and (
            header in words.REMOVAL or (unnamed and column["dated"] < 0.6)
        ):
            effect = f"no unit leaves service, though about {column['dated']:.1%} have such a date"
            yield _mapping("sales", column, "removal_date", effect)


def _lengths_of_cover(column: Profile, stated: frozenset[int | None]) -> Iterator[Doubt]:
    header, values = column["header"], _filled(column)
    if header in words.WARRANTY and header in words.TERM and values and 2 <= len(column["values"]) <= 20:
        factor = 12 if "year" in plain(header) else 1
        months = {value: factor * int(value) if value.isdecimal() else None for value in values}
        if others := [value for value, each in months.items() if each is None or each not in stated]:
            terms = [
                {"where": {header: [value]}, "age_limit_months": months[value] or BLANK}
                for value in others
                if plain(value) not in words.NO
            ]
            effect = _holding(column, "every unit has the same terms")
            if terms:
                yield Doubt("sales", (header,), effect, (Setting("warranty", "terms", terms),))
