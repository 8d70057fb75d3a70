"""`include`, `exclude` and `recoveries`: which rows are set apart, and why."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

import polars as pl

from pipelines.ingest.cells import Cells
from pipelines.ingest.fields import filter_field
from pipelines.ingest.reading.column import Distinct, is_empty
from pipelines.ingest.reading.names import folded_cells
from pipelines.ingest.reading.table import MAX_GROUPS, cell, shown


@dataclass
class _Rule:
    setting: str  # "include", "exclude" or "recoveries"
    header: str
    values: dict[str, str]  # from the folded value to the value as stated
    # The folded values of each file.
    met: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))
    others: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))


class RowFilter:
    def __init__(self, **settings: Mapping[str, Sequence[str]]) -> None:
        self._rules = [
            _Rule(setting, header, dict(zip(folded_cells(pl.Series(values)), values, strict=True)))
            for setting, rules in settings.items()
            for header, values in rules.items()
            if values
        ]

    def reasons(self, cells: Cells) -> pl.Series | None:
        """For each row why it is set apart, as in "Status is 'Denied'". None if none is."""
        reasons = []
        for rule in self._rules:
            index = cells.columns[filter_field(rule.header)]
            text = cells.text[cell(index)].fill_null("")
            distinct = (found := Distinct(text)).values
            label, stated = pl.col("label"), list(rule.values)
            distinct = distinct.with_columns(label=folded_cells(distinct["text"]))
            distinct = distinct.with_columns(named=label.is_in(stated) | (is_empty(label) & ("" in stated)))
            labels, named = distinct["label"], distinct["named"].to_numpy()
            for part, (at, _) in enumerate(found.within(cells.spans)):
                rule.met[part].update(labels.gather(at[named[at]]).to_list())
                if len(rule.others[part]) < MAX_GROUPS:
                    rule.others[part].update(labels.gather(at[~named[at]][:MAX_GROUPS]).to_list())
            if (out := distinct.filter(named=rule.setting != "include")["text"]).len():
                words = f"{cells.table.headers[index]} is '" + out.str.strip_chars().str.slice(0, 60) + "'"
                reasons.append(text.replace_strict(out, words, default=None))
        return pl.select(pl.coalesce(reasons)).to_series() if reasons else None

    def findings(self, part: int) -> Iterator[tuple[str, str, str]]:
        """A value that no row has is most often one that did not occur, but may be a slip of the pen."""
        for rule in self._rules:
            met, others = rule.met[part], sorted(rule.others[part])
            for label in sorted(rule.values.keys() - met - {""}):
                near = [other for other in others if other.startswith(label)]
                near += get_close_matches(label, others, 1, 0.8)
                if near and not any(map(str.isdigit, label)):
                    message = (
                        f"`{rule.setting}` lists {shown(rule.values[label])} for {rule.header}, which no row "
                        f"has. Did you mean {shown(near[0])}?"
                    )
                    yield "warning", "filter_unmatched", message
            if others and not met:
                message = (
                    f"no row has a value of {rule.header} that `{rule.setting}` lists. Its values include "
                    + ", ".join(map(shown, others[:5]))
                )
                yield "warning" if rule.setting == "include" else "info", "filter_unmatched", message
