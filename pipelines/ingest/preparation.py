"""Gives the cells of one file their stated meaning: filters, lists, currencies, units and ids."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from pipelines.config.inputs import Inputs, Source
from pipelines.errors import InputError
from pipelines.ingest.cells import NUMBERS, Cells
from pipelines.ingest.conversion import Exchange, in_unit, usual_unit
from pipelines.ingest.current_modes import current_modes
from pipelines.ingest.fields import preparing_section, whole_field
from pipelines.ingest.filters import RowFilter
from pipelines.ingest.reading.column import Parsed
from pipelines.ingest.reading.table import stored_as_number

_JOINT = " / "
# For each id, the column that tells apart the ids which differ only by case.
_CASED = {"unit_id": "cased_unit", "claim_id": "cased_claim"}


class Preparer:
    """Takes batches in turn, and holds what it learns of each whole file."""

    def __init__(
        self,
        place: str,
        columns: dict[str, int],
        inputs: Inputs,
        source: Source,
        last_numbers: Mapping[str, str],
    ) -> None:
        self._inputs, self._source, self._last_numbers = inputs, source, last_numbers
        section = preparing_section(inputs, source)
        self._filter = RowFilter(exclude=section.exclude, include=section.include)
        self._recoveries = RowFilter(recoveries=inputs.claims.recoveries if source == "claims" else {})
        self.exchange = Exchange(place, inputs.currency, inputs.rates, bool(inputs.dated_rates))
        self._parts: dict[str, list[str]] = defaultdict(list)
        for field in columns:
            self._parts[whole_field(field)].append(field)
        self._other_units: dict[int, set[str]] = defaultdict(set)
        self._mixed_case: dict[int, dict[str, list[pl.DataFrame]]] = defaultdict(dict)
        self._padded, self._lengths = False, set[object]()

    def prepared(self, cells: Cells) -> Cells:
        """Each field has its final value. The text gains `exclusion`, `recovery`, `cost_currency`,
        `current_mode` and `_CASED`, where some row has one."""
        excluded, parsed = self._filter.reasons(cells), dict(cells.parsed)
        added = [] if excluded is None else [excluded.alias("exclusion")]
        if (recovered := self._recoveries.reasons(cells)) is not None:
            added.append(pl.select(recovery=pl.when(recovered.is_not_null()).then(True)).to_series())
        for field, names in self._parts.items():
            if not cells.has(field):
                continue
            parts = [self._converted(field, _yielding(name, cells), cells, excluded) for name in names]
            parsed |= dict(zip(names, parts, strict=True))
            if len(parts) > 1:
                parsed[field] = replace(parts[0], value=_combined(field, parts), verbatim=False)
            if field == "cost" and self.exchange.has_rates:
                added += self._currency(parts, cells)
            if field in _CASED and not all(part.verbatim for part in parts):
                spelt = parsed[field].value
                parsed[field] = replace(parsed[field], value=spelt.str.to_uppercase())
                added += self._cased(field, spelt, parsed[field].value, cells.spans)
        if self._source == "sales" and "unit_id" in parsed:
            self._watch_zeros(parsed["unit_id"].value)
        if self._source == "claims" and (self._last_numbers or self._inputs.claims.tags):
            booked, text = (parsed[field].value if field in parsed else None for field in ("mode", "text"))
            current = current_modes(booked, text, self._last_numbers, self._inputs.claims.tags)
            added.append(cells.text.with_columns(current_mode=current)["current_mode"])
        return replace(cells, text=cells.text.with_columns(added) if added else cells.text, parsed=parsed)

    def case_sensitive(self, part: int) -> tuple[str, ...]:
        """The id fields in which two ids of mixed case differ in nothing else. No typist does that."""
        spellings = {field: pl.concat(hashes).unique() for field, hashes in self._mixed_case[part].items()}
        return tuple(sorted(field for field, ids in spellings.items() if ids["upper"].n_unique() < len(ids)))

    def may_differ_by_zeros(self) -> bool:
        return self._padded and len(self._lengths) > 1

    def findings(self, part: int) -> Iterator[tuple[str, str, str]]:
        yield from self._filter.findings(part)
        yield from self._recoveries.findings(part)
        yield from self.exchange.findings(part)
        wanted = self._inputs.usage_unit
        if {usual_unit(wanted), *self._other_units[part]} == {"km", "miles"}:
            (unit,) = self._other_units[part]
            message = (
                f"the readings are written in {unit}, but were taken as {wanted}. Under [warranty], set "
                f'usage_unit = "{unit}"; or, to convert them, name their own column as usage_unit under '
                f"[{self._source}.columns]"
            )
            yield "warning", "usage_unit_differs", message

    def _currency(self, amounts: list[Parsed], cells: Cells) -> list[pl.Series]:
        """That of each row's cost, which may be the sum of several columns."""
        stated = [pl.when(pl.lit(x.value) != 0).then(x.unit) for x in amounts if x.unit is not None]
        if not stated:
            return []
        codes = pl.select(cost_currency=pl.coalesce(stated))
        if self._inputs.dated_rates and len(stated) > 1:
            mixed = pl.select(pl.any_horizontal(each != codes.to_series() for each in stated)).to_series()
            if len(lines := cells.text["line"].filter(mixed)):
                raise InputError(
                    f"{cells.table.place}, line {lines[0]}: the columns of its cost are in different "
                    "currencies. With [money] dated_rates, give each currency a line of its own."
                )
        return codes.get_columns()

    def _converted(self, field: str, part: Parsed, cells: Cells, excluded: pl.Series | None) -> Parsed:
        def beside(name: str) -> pl.Series | None:
            return cells.parsed[name].value if cells.has(name) else None

        if field == "cost":
            return self.exchange.converted(part, beside("currency"), excluded, cells.spans)
        if field == "usage" and "usage_unit" in cells.columns:
            return in_unit(part, beside("usage_unit"), self._inputs.usage_unit)
        if field == "usage" and part.unit is not None:
            for number, span in enumerate(cells.spans):
                units = {usual_unit(unit) for unit in part.unit[span].unique().to_list() if unit}
                self._other_units[number] |= units - {usual_unit(self._inputs.usage_unit)}
        if (
            field in _CASED
            and self._inputs.ids.ignore_leading_zeros
            and part.value.str.starts_with("0").any()
        ):
            return replace(part, value=part.value.str.replace(r"^0+(.)", "$1"), verbatim=False)
        return part

    def _cased(self, field: str, spelt: pl.Series, upper: pl.Series, spans: list[slice]) -> list[pl.Series]:
        lower_case = (spelt != upper).fill_null(False)
        if not lower_case.any():
            return []
        hashes = pl.DataFrame({"upper": upper.hash(), "spelt": spelt.hash()})
        if self._inputs.ids.case_sensitive is None:
            mixed = lower_case & spelt.str.contains("[A-Z]")
            for part, span in enumerate(spans):
                if mixed[span].any():
                    self._mixed_case[part].setdefault(field, []).append(hashes[span].filter(mixed[span]))
        return [hashes.select(pl.when(lower_case).then("spelt").alias(_CASED[field])).to_series()]

    def _watch_zeros(self, ids: pl.Series) -> None:
        if self._inputs.ids.ignore_leading_zeros is None:
            self._padded = self._padded or ids.str.starts_with("0").any()
            lengths = ids.str.len_bytes()
            self._lengths |= {lengths.min(), lengths.max()} - {None}


def _yielding(name: str, cells: Cells) -> Parsed:
    """A column of currencies or units overrules a number format, which is often set for all cells alike."""
    part, beside = cells.parsed[name], {"cost": "currency", "usage": "usage_unit"}.get(whole_field(name), "")
    stored = cells.text.get_column(stored_as_number(cells.columns[name]), default=None)
    if part.unit is None or stored is None or not cells.has(beside):
        return part
    is_overruled = stored.fill_null(False) & cells.parsed[beside].value.is_not_null()
    return replace(part, unit=pl.select(pl.when(~is_overruled).then(part.unit)).to_series())


def _combined(field: str, parts: list[Parsed]) -> pl.Series:
    """An empty part adds nothing to a sum or a label, but half an id is no id."""
    values = [pl.lit(part.value) for part in parts]
    if field in NUMBERS:
        # Rounded, so that 0.1 + 0.2 - 0.3 is no credit.
        whole = pl.sum_horizontal(values).round(9)
    else:
        whole = pl.concat_str(values, separator=_JOINT, ignore_nulls=field not in _CASED)
    return pl.select(
        pl.when(pl.any_horizontal(value.is_not_null() for value in values)).then(whole)
    ).to_series()
