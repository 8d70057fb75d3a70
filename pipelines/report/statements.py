"""The sheets of a reporting period: the roll-forward as the standards lay it out, and what supports it."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

from pipelines.config.close import Close
from pipelines.labels import ALL
from pipelines.months import month_key
from pipelines.report.period import Period
from pipelines.report.published import Row

_ESTIMATES = {
    "experience": "Claims experience",
    "prices": "Prices",
    "corrections": "Late and restated records",
    "method": "Changes of method",
    "overlay": "Management overlays",
}
_RESTATED = "Payments posted or corrected after their close"
_COVERS = {ALL: "All cover", "base": "Base cover", "extended": "Extended cover"}
_METHODS = {
    "model": "Model",
    "age_table": "Age table",
    "chain_ladder": "Chain ladder",
    "cape_cod": "Cape Cod",
    "bornhuetter_ferguson": "Bornhuetter-Ferguson",
}


@dataclass(frozen=True)
class Line:
    """A "note" is text across the sheet. Numbers are money, unless the line is of "shares" or of "rates"."""

    cells: Sequence[Any] = ()
    look: Literal["title", "note", "heading", "amounts", "detail", "total", "shares", "rates"] = "amounts"


@dataclass(frozen=True)
class Statement:
    name: str
    holds: str
    lines: Sequence[Line]
    widths: tuple[int, int] = (58, 17)  # of the first column, and of the others


def statements(period: Period, simulated: bool) -> list[Statement]:
    months, last = period.rows("months"), period.last
    remarks = [
        f"From {period.opening_as_of} to {last.as_of}" + (f", in {last.currency}." if last.currency else ".")
    ]
    remarks += [f"Draft: {month_key(last.as_of)} is not closed."] * (months[-1]["action"] != "close")
    remarks += [*filter(None, [period.remark]), *["Simulated data."] * simulated]

    def sheet(name: str, title: str, lines: Iterator[Line], widths: tuple[int, int] = (58, 17)) -> Statement:
        head = [Line([title], "title"), Line([" ".join(remarks)], "note"), Line()]
        return Statement(name, f"{title}.", [*head, *lines], widths)

    return [
        sheet(
            "ASC 460", "Changes in the product warranty liability (ASC 460-10-50-8)", _by_cover(period, _asc)
        ),
        sheet("IAS 37", "Movements in the warranty provision (IAS 37.84)", _by_cover(period, _ias)),
        sheet("By month", "The movements of each month", _by_month(period), (34, 17)),
        sheet("Liability", "What the closing liability consists of", _by_cover(period, _liability)),
        sheet("Assumptions", "What the liability rests on", _assumptions(period, months), (34, 22)),
        sheet(
            "Cross-check",
            "The estimate beside other methods, and earlier closes",
            _cross_check(period),
            (28, 21),
        ),
        sheet("Tie-out", "From the claims files to the amounts used", _tie_out(period, months[-1]), (72, 19)),
    ]


class _Columns:
    """The period's amounts under one cover: for each entity, and last for all together."""

    def __init__(self, period: Period, cover: str) -> None:
        self.period, rows = period, [row for row in period.movements if row["cover"] == cover]
        self.entities = [*sorted({row["entity"] for row in period.movements} - {ALL}), ALL]
        self._closing = {row["entity"]: row for row in period.rows("liabilities") if row["cover"] == cover}
        self._moved: dict[str, list[Row]] = defaultdict(list)
        for row in rows:
            self._moved[row["entity"]].append(row)

    def moved(self, *names: str, sign: int = 1, on: date | None = None) -> list[float]:
        """The sums of those columns of `liability_movements`, over the period or for one month."""
        own = ([x for x in self._moved[entity] if on in (None, x["as_of"])] for entity in self.entities)
        return [
            round(sign * sum(row[name] or 0.0 for row in rows for name in names), 2) + 0.0 for rows in own
        ]

    def held(self, name: str) -> list[float | None]:
        """A column of `liabilities` at the end of the period."""
        return [self._closing[each][name] if each in self._closing else 0.0 for each in self.entities]

    def balances(self, words: str) -> tuple[Line, Line]:
        months = self.period.months
        return (
            Line([f"{words} at {self.period.opening_as_of}", *self.moved("opening", on=months[0])], "total"),
            Line([f"{words} at {months[-1]}", *self.moved("closing", on=months[-1])], "total"),
        )


def _by_cover(period: Period, lines: Callable[[_Columns], Iterator[Line]]) -> Iterator[Line]:
    has_extended = any(row["cover"] == "extended" for row in period.movements)
    for cover in _COVERS if has_extended else [ALL]:
        columns = _Columns(period, cover)
        yield Line([_COVERS[cover] if has_extended else "", *columns.entities[:-1], "Total"], "heading")
        yield from lines(columns)
        yield Line()
    notes = [f"{month_key(row['as_of'])}: {row['note']}" for row in period.movements if row["note"]]
    notes += [row["note"] for row in period.rows("liabilities") if row["note"]]
    yield from (Line([each], "note") for each in dict.fromkeys(notes))


def _asc(columns: _Columns) -> Iterator[Line]:
    opening, closing = columns.balances("Balance")
    yield opening
    yield Line(["Payments made under the warranty", *columns.moved("cash_paid", sign=-1)])
    yield Line(["Accruals for warranties issued during the period", *columns.moved("new_sales")])
    yield Line(["Changes in accruals for pre-existing warranties", *columns.moved(*_ESTIMATES)])
    yield from (Line([words, *columns.moved(name)], "detail") for name, words in _ESTIMATES.items())
    yield Line(["Foreign currency translation", *columns.moved("exchange")])
    yield closing
    yield from _restated(columns)


def _restated(columns: _Columns) -> Iterator[Line]:
    if any(amounts := columns.moved("cash_restated", sign=-1)):
        yield Line([f"Not above: {_RESTATED.lower()}", *amounts], "detail")


def _ias(columns: _Columns) -> Iterator[Line]:
    """An entity's net change in estimate is an increase or a reversal. The total adds up the entities'."""
    (opening, closing), changes = columns.balances("Carrying amount"), columns.moved(*_ESTIMATES)
    increases, reversals = ([side(each, 0.0) for each in changes] for side in (max, min))
    for each in (increases, reversals) if len(changes) > 1 else ():
        each[-1] = round(sum(each[:-1]), 2)
    yield opening
    yield Line(["Additional provisions made, for units sold", *columns.moved("new_sales")])
    yield Line(["Increases to existing provisions", *increases])
    yield Line(["Amounts used", *columns.moved("cash_paid", sign=-1)])
    yield Line(["Unused amounts reversed", *reversals])
    yield Line(["Unwinding of discount (the provision is not discounted)", *[0.0] * len(changes)])
    yield Line(["Exchange differences", *columns.moved("exchange")])
    yield closing
    yield from _timing(columns)
    yield from _restated(columns)


def _liability(columns: _Columns) -> Iterator[Line]:
    yield Line(["Claims reported and not paid", *columns.held("open_claims")])
    yield Line(["Failures not yet reported", *columns.held("unreported")])
    yield Line(["Failures still to happen", *columns.held("future")])
    yield Line(["Management overlays", *columns.held("overlay")])
    yield Line([f"Liability at {columns.period.last.as_of}", *columns.held("total")], "total")
    level = f"{columns.period.last.config.analysis.confidence * 100:g}%"
    for side in ("lower", "upper"):
        yield Line(
            [f"{side.capitalize()} {level} prediction limit", *columns.held(f"total_{side}")], "detail"
        )
    yield from _timing(columns)


def _timing(columns: _Columns) -> Iterator[Line]:
    current, recoveries = columns.held("current"), columns.held("recoveries_due")
    later = [round((x or 0.0) - (y or 0.0), 2) for x, y in zip(columns.held("total"), current, strict=True)]
    yield Line(["Due within a year", *current], "detail")
    yield Line(["Due later", *later], "detail")
    if recoveries[-1] is not None:
        yield Line(["Expected recoveries from suppliers, not deducted above", *recoveries])


def _by_month(period: Period) -> Iterator[Line]:
    columns, months = _Columns(period, ALL), period.months

    def line(words: str, name: str, sign: int = 1) -> list[Any]:
        return [words, *(columns.moved(name, sign=sign, on=each)[-1] for each in (*months, None))]

    opening, closing = (line(f"{name.capitalize()} liability", name) for name in ("opening", "closing"))
    yield Line(["", *map(month_key, months), "Period"], "heading")
    yield Line([*opening[:-1], opening[1]], "total")
    yield Line(line("New sales", "new_sales"))
    yield Line(line("Payments", "cash_paid", -1))
    yield from (
        Line(line(words, name)) for name, words in (_ESTIMATES | {"exchange": "Exchange rates"}).items()
    )
    yield Line([*closing[:-1], closing[-2]], "total")
    if any((restated := line("Earlier payments restated", "cash_restated", -1))[1:]):
        yield from (Line(), Line(restated))
        note = "These came on file after their month was closed, or were corrected. No line above has them."
        yield Line([note], "note")


def _assumptions(period: Period, months: list[Row]) -> Iterator[Line]:
    config = period.last.config
    method = (
        "One model of the claim rates and costs, by age, production and calendar, values the failures of the "
        "units sold until their warranties end. The liability is at the prices expected when each claim "
        "comes, and is not discounted. "
    )
    method += (
        "It is gross of supplier recoveries."
        if config.claims.recoveries
        else "It is net of all credits, since none is marked as a supplier recovery."
    )
    if config.money.dated_rates:
        method += " A payment is converted at the rate of its day, and what is owed at the closing rate."
    yield from (Line(["Method"], "heading"), Line([method], "note"), Line())
    yield Line(["Terms"], "heading")
    terms = config.warranty.model_dump(mode="json", exclude_defaults=True) or {"limits": "none stated"}
    yield from (
        Line([f"{name} = {json.dumps(each, ensure_ascii=False)}"], "note") for name, each in terms.items()
    )
    source = "estimated from the claims" if config.money.inflation is None else "stated"
    yield from (Line(), Line([f"Inflation, {source}", "A year"], "heading"))
    yield from (Line([_product(row), row["inflation"]], "shares") for row in period.rows("prices"))
    if rates := period.rows("rates"):
        days = str(period.opening_as_of), str(period.last.as_of)
        yield from (Line(), Line([f"Exchange rates, in {period.last.currency}", *days], "heading"))
        yield from (Line([row["claim_currency"], row["opening"], row["closing"]], "rates") for row in rates)
    yield from _overlays(months)
    yield from (Line(), Line(["Month", "Closed at (UTC)"], "heading"))
    for row in months:
        time, note = (row["time"], row["note"]) if row["action"] == "close" else ("not closed", None)
        yield Line([month_key(row["as_of"]), time], "rates")
        yield Line([f"Run {row['run_id']}. {note or ''}".strip()], "note")
    versions = ", ".join(f"{name} {each}" for name, each in json.loads(months[-1]["versions"]).items())
    yield Line([f"Computed with {versions}."], "note")
    if findings := period.rows("findings"):
        yield from (Line(), Line(["Findings"], "heading"))
    for row in findings:
        labels = [row["severity"].capitalize()] * (row["severity"] != "info") + [row["product"], row["mode"]]
        yield Line([": ".join([*(each for each in labels if each != ALL), row["message"]])], "note")


def _overlays(months: list[Row]) -> Iterator[Line]:
    """Each month's own settings count, since an overlay may have been removed since."""
    carried = defaultdict(list)
    for row in months:
        month = month_key(row["as_of"])
        for overlay in Close.model_validate(json.loads(row["settings"]).get("close", {})).overlays:
            if overlay.is_carried(month):
                carried[overlay.amount, overlay.product, overlay.entity, overlay.reason].append(month)
    if carried:
        yield from (Line(), Line(["Overlays, carried in", "Amount", "Product", "Entity"], "heading"))
    for (amount, product, entity, reason), entries in carried.items():
        span = " to ".join(dict.fromkeys([entries[0], entries[-1]]))
        alike = entries.count(entries[-1])
        yield from (Line([span, amount * alike, product or "all", entity or "all"]), Line([reason], "note"))


def _cross_check(period: Period) -> Iterator[Line]:
    yield Line(["Claims to be reported", *_METHODS.values()], "heading")
    for row in period.rows("methods"):
        model, *others = (row["costs"].get(name) for name in _METHODS)
        yield Line([_product(row), model, *others], "total" if row["product"] == ALL else "amounts")
        if model and row["product"] == ALL:
            yield Line(["Against the model", None, *(x and x / model - 1 for x in others)], "shares")
    note = (
        "The model's figure is the liability without open claims and overlays. The other methods allow for "
        "no change in quality or prices, and for no age that units have not reached. They take every unit to "
        "have the same cover."
    )
    yield from (Line([note], "note"), Line())
    yield Line(["Earlier closes", "Booked", "Paid since", "Still to come", "Too much booked"], "heading")
    for row in period.rows("hindsight"):
        names = "booked", "paid_since", "still_to_come", "error"
        yield Line([month_key(row["closed_as_of"]), *(row[name] for name in names)])


def _tie_out(period: Period, run: Row) -> Iterator[Line]:
    items, columns = period.rows("tie_out"), _Columns(period, ALL)
    of_kind = {
        kind: [[x["item"], x["amount"]] for x in items if x["kind"] == kind]
        for kind in ("total", "part", "memo")
    }
    yield Line([f"The claims files on {period.last.as_of}, at the closing rates", "Amount"], "heading")
    yield from map(Line, of_kind["part"])
    yield Line(of_kind["total"][0], "total")
    unexplained = round(of_kind["total"][0][1] - sum(amount for _, amount in of_kind["part"]), 2) + 0.0
    yield Line(["Not accounted for", unexplained], "detail")
    whole, later = period.rows("file_total")[0].values()
    sign = -1 if (whole - later) * of_kind["total"][0][1] < 0 else 1  # Some files write costs as negative.
    yield Line(["Rows dated later", sign * later])
    yield from (Line(["All rows of the claims files", sign * whole], "total"), Line())
    billed, owed, paid = (
        columns.held(x)[-1] or 0.0 for x in ("open_as_billed", "open_claims", "paid_to_date")
    )
    yield Line(["Open claims", "Amount"], "heading")
    yield Line(["Open, as billed", billed])
    yield Line(["Denials and adjustments that are expected", round(owed - billed, 2)])
    yield from (Line(["Claims reported and not paid", owed], "total"), Line())
    in_period = columns.moved("cash_paid")[-1]
    yield Line(["Payments", "Amount"], "heading")
    restated, booked = columns.moved("cash_restated")[-1], period.rows("paid_before")
    yield Line(
        [f"Paid by {period.opening_as_of}, as booked", booked[0]["paid_to_date"] if booked else "not booked"]
    )
    yield Line(["Payments of the period", in_period])
    yield Line([_RESTATED, restated])
    yield Line(["Paid to date", paid], "total")
    if booked:
        left = round(paid - booked[0]["paid_to_date"] - in_period - restated, 2) + 0.0
        yield Line(
            ["Difference, which only other settings, fixed rates or a release can cause", left], "detail"
        )
    yield from (*map(Line, of_kind["memo"]), Line(), Line(["Files, with their SHA-256", "Rows"], "heading"))
    for each in json.loads(run["inputs"]):
        yield from (Line([each["file"], each["rows"]], "rates"), Line([each["sha256"]], "detail"))


def _product(row: Row) -> str:
    return "All products" if row["product"] == ALL else str(row["product"])
