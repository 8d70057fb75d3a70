"""Converts costs to one currency, and readings to one unit."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.column import Parsed
from pipelines.ingest.reading.table import shown

# What people and programs enter for an odometer that was not read.
USAGE_PLACEHOLDERS = [float(10**digits - 1) for digits in range(5, 16)]
KM_PER_MILE = 1.609344
_USAGE_UNITS = {
    spelling: unit
    for unit, spellings in {
        "km": "k km kms kilometer kilometers kilometre kilometres",
        "miles": "m mi mls mile miles smi",
        "hours": "h hr hrs hour hours",
        "cycles": "cycle cycles",
    }.items()
    for spelling in spellings.split()
}
# The currencies that each sign may stand for.
_SIGNS = {
    **{"$": "USD CAD AUD NZD HKD SGD MXN", "¥": "JPY CNY", "KR": "SEK NOK DKK ISK", "€": "EUR", "£": "GBP"},
    **{"US$": "USD", "CA$": "CAD", "C$": "CAD", "AU$": "AUD", "A$": "AUD", "NZ$": "NZD", "HK$": "HKD"},
    **{"S$": "SGD", "R$": "BRL", "₹": "INR", "RS": "INR", "₩": "KRW", "₺": "TRY", "ZŁ": "PLN", "KČ": "CZK"},
    **{"FR": "CHF", "RMB": "CNY", "￥": "JPY CNY", "EURO": "EUR"},
}


def currency_code(written: str) -> str:
    """The code for a sign that has only one meaning, and otherwise the sign."""
    name = written.strip().upper().removesuffix(".")
    meanings = _SIGNS.get(name, name)
    return name if " " in meanings else meanings


def distinct_currencies(codes: set[str]) -> list[str]:
    """Without a sign such as $ that may stand for one of the others."""
    return sorted(code for code in codes if not codes.intersection(_SIGNS.get(code, "").split()))


def currency_meant(code: str, known: Collection[str], home: str) -> str | None:
    """Which of the known codes a code or a sign stands for. `home` is the code of the results' currency."""
    if code in known:
        return code
    meant = [name for name in _SIGNS.get(code, "").split() if name in known]
    if home in meant:
        return home
    if not meant:  # the config may name a currency by its sign
        meant = [name for name in known if _SIGNS.get(name, "").startswith(f"{code} ")]
    return meant[0] if len(meant) == 1 else None


class Exchange:
    """Converts costs, and remembers which currencies it met in each file.

    With `dated` rates the costs stay as they are, since each month converts them at its own rates.
    """

    def __init__(self, place: str, currency: str | None, rates: Mapping[str, float], dated: bool) -> None:
        self._place, self._currency, self._dated = place, currency, dated
        self.has_rates = dated or bool(rates)
        self._rates = {currency_code(name): rate for name, rate in rates.items()}
        if currency:
            self._rates[currency_code(currency)] = 1.0
        self.met: dict[int, set[str]] = defaultdict(set)
        self._unnamed: Counter[int] = Counter()

    def converted(
        self, cost: Parsed, column: pl.Series | None, excluded: pl.Series | None, spans: Sequence[slice]
    ) -> Parsed:
        """A currency in the amount's own cell holds, unless it is a sign such as $ and the column has one.

        The result's `unit` is the code of the currency that it was written in.
        """
        if cost.unit is None and column is None:
            return cost
        own, beside = (pl.lit(None, pl.String) if n is None else _codes(n) for n in (cost.unit, column))
        sure = pl.when(~own.is_in(list(_SIGNS))).then(own)
        code = pl.select(pl.coalesce(sure, beside, own)).to_series()
        counted = cost.value.fill_null(0) != 0
        told = counted if excluded is None else counted & excluded.is_null()
        for part, span in enumerate(spans):
            if column is not None or (cost.unit is not None and cost.unit[span].count()):
                codes = code[span].filter(told[span])
                self.met[part].update(filter(None, codes.unique().to_list()))
                self._unnamed[part] += codes.null_count()
        if not self._currency:
            return cost
        cost = replace(cost, unit=code)
        if self._dated:
            return cost
        rates = {name: self._rate(name) for name in code.drop_nulls().unique()}
        rate = code.replace_strict(rates, default=1.0, return_dtype=pl.Float64) if rates else 1.0
        return replace(cost, value=(cost.value * rate).zip_with(counted, cost.value))

    def settle(self, part: int) -> None:
        if not self._currency and len(met := distinct_currencies(self.met[part])) > 1:
            raise InputError(f"{self._place}: {mixed_currencies(met)}")
        unknown = sorted(name for name in self.met[part] if self._rate(name) is None)
        if self._currency and unknown and not self._dated:
            rates = ", ".join(f"{_as_key(name)} = ..." for name in unknown[:10])
            raise InputError(
                f"{self._place}: has costs in {', '.join(map(shown, unknown[:10]))}, with no rate. Under "
                f"[money], add what one of each is worth in {self._currency}: rates = {{ {rates} }}."
            )

    def findings(self, part: int) -> Iterator[tuple[str, str, str]]:
        if self._currency and self._unnamed[part] and any(self._rate(name) != 1 for name in self.met[part]):
            message = (
                f"{self._unnamed[part]:,} amounts name no currency and were taken as {self._currency}, "
                "although others are in other currencies. Fill in the currency of each"
            )
            yield "warning", "currency_missing", message

    def _rate(self, code: str) -> float | None:
        return self._rates.get(currency_meant(code, self._rates, currency_code(self._currency or "")) or "")


def mixed_currencies(codes: list[str]) -> str:
    rates = ", ".join(f"{_as_key(name)} = ..." for name in codes[1:10])
    return (
        f"has costs in {' and '.join(map(shown, codes[:10]))}, which cannot be added up. Under [money], "
        f'state currency = "{codes[0]}" and what one of each other is worth in it: rates = {{ {rates} }}.'
    )


def _as_key(code: str) -> str:
    return code if code.isascii() and code.isalpha() else f'"{code}"'


def _codes(written: pl.Series) -> pl.Expr:
    codes = {name: currency_code(name) for name in written.drop_nulls().unique()}
    return pl.lit(written.cast(pl.String).replace(codes))


def usual_unit(written: str) -> str:
    name = written.strip().casefold().removesuffix(".")
    return _USAGE_UNITS.get(name, name)


def in_unit(usage: Parsed, column: pl.Series | None, wanted: str) -> Parsed:
    """A reading that names no unit is in the wanted one. One that cannot be converted is not believed."""
    named = [units.cast(pl.String) for units in (usage.unit, column) if units is not None]
    if not named:
        return usage
    units, target = pl.select(pl.coalesce(named)).to_series(), usual_unit(wanted)
    factors = {(target, target): 1.0, ("miles", "km"): KM_PER_MILE, ("km", "miles"): 1 / KM_PER_MILE}
    of_unit = {name: factors.get((usual_unit(name), target)) for name in units.drop_nulls().unique()}
    if not of_unit:
        return usage
    factor, reading = (
        pl.lit(units.replace_strict(of_unit, default=1.0, return_dtype=pl.Float64)),
        pl.lit(usage.value),
    )
    frame = pl.select(
        # Rounded, so that a reading on the very limit stays on it.
        value=pl.when(reading.is_in(USAGE_PLACEHOLDERS) | (factor == 1))
        .then(reading)
        .otherwise((reading * factor).round(8)),
        doubt=pl.when(reading.is_not_null() & factor.is_null()).then(
            pl.concat_str(pl.lit("is in '"), pl.lit(units), pl.lit(f"', not in {wanted}"))
        ),
    )
    return replace(usage, value=frame["value"], doubt=frame["doubt"] if frame["doubt"].count() else None)
