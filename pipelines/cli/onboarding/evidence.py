"""Guesses which column holds a field from its values, where no usual header names it."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import polars as pl

from pipelines.cli.onboarding.links import bare
from pipelines.cli.onboarding.samples import FEWEST_ROWS, Mapped
from pipelines.ingest import vocabulary as words
from pipelines.ingest.vocabulary import Words

_NEARLY_ALL, _LONGEST_USUAL_LAG, _LONGEST_IN_STOCK = 0.9, 120, 270
_MOST_VALUES, _CLEAR_ASSOCIATION = 200, 100
# These dates follow the report, or are no event of the claim.
_AFTER_REPORT = Words(
    "paid, pay, clos, settl, approv, modif, updat, chang, complet, resol, export, extract, load, due$, "
    "*zahl, *abschluss, *geandert, regle, pag"
)
_NO_MODE = Words(
    "dealer, workshop, garage, technician, engineer, mechanic, customer, client, owner, user, by$, agent, "
    "name$, region, country, market, city, state$, site, plant, branch, channel, supplier, priority, "
    "severity, colou?r, comment, note, remark, action, resolution, *handler, *werkstatt, *kunde, land$, "
    "pays, atelier, concession, taller"
)
_FAULT = Words(
    "symptom, problem, complaint, fault, defect, fail, caus, issue, damage, component, part$, system, "
    "assembly, mode$, diagnos, reason, *schaden, *fehler, *bauteil, *ursache, *mangel, panne, defaut, "
    "averia, fall[ao], guasto, *storing"
)
_FAULTY_THING = Words(
    "leak, nois, broke, crack, worn, wear, corro, overheat, short, stuck, loose, dead$, no power, *pump, "
    "motor, batter, seal, display, screen, board, valve, bearing, sensor, engine, gear, brake, compressor, "
    "fan$, switch, cable, electr, hydraul, software"
)
_NO_PRODUCTION = Words(
    "order, invoic, contract, birth, creat, *bestell, *auftrag, *rechnung, command, factur, pedido"
)
_PRODUCT = Words("model, mdl$, *modell, prod, sku$, material, matnr, arti[ck], item")
_NO_PRODUCT = Words(
    "year, *jahr, date$, dt$, plant, site$, werk$, dlr$, lot$, batch, shift, version, firmware"
)
_NUMBER = Words("id$, no$, nr$, num, *nummer")
_TEXT = Words(
    "*text, comment, narrat, remark, note, desc, complaint, cause, correction, story, verbatim, *befund, "
    "*bemerkung, *kommentar, *beschreibung, observa, coment"
)
_NO_TEXT = Words("name$, add?ress?, street, *strasse, *anschrift, direcci, indirizzo, company, *firma")
_FLAGS = words.YES | words.NO | words.CURRENCY_CODES | {"km", "mi", "miles"}


class Guess(NamedTuple):
    field: str
    header: str
    reason: str


def contradicted(table: Mapped) -> list[str]:
    """The dates and numbers whose column, although its header fits, holds mostly words."""
    numeric = [name for name in table.columns if name.endswith("_date") or name in ("usage", "cost")]
    cells = {name: table.sample.text(table.columns[name]).drop_nulls() for name in numeric}
    with_digits = {name: text.str.contains("[0-9]").sum() for name, text in cells.items()}
    return [name for name, text in cells.items() if len(text) >= FEWEST_ROWS and not with_digits[name]]


def dates_of_claims(sales: Mapped, claims: Mapped) -> Iterator[Guess]:
    """A failure is the first event of a claim that follows the sale, and its report comes soon after."""
    dates = {header: days for header, days in claims.free_dates().items() if days.count() > len(days) / 2}
    of_units = _dates_of_units(sales, claims).values()
    dates = {
        header: days
        for header, days in dates.items()
        if header not in _AFTER_REPORT and not any(_nearly_all(days == other) for other in of_units)
    }
    in_order = sorted(dates, key=lambda header: dates[header].to_physical().mean())  # type: ignore[arg-type,return-value]
    failed = claims.dates_of("failure_date")
    if "failure_date" not in claims.columns:
        sold = [days for days in (*of_units, claims.dates_of("sale_date")) if days is not None]
        later = [each for each in in_order if any(_nearly_all(dates[each] >= days) for days in sold)]
        if later:
            failed = dates[later[0]]
            in_order.remove(later[0])
            yield Guess("failure_date", later[0], "the first of its dates after the unit's own")
    # The date of payment stands in for that of the report only where there is no earlier one.
    stated = claims.columns.get("report_date")
    if failed is None or (stated and stated not in _AFTER_REPORT):
        return
    for header in in_order:
        lag = (dates[header] - failed).dt.total_days().drop_nulls()
        if _is_a_lag(lag, dates[header]):
            usual = lag.sort()[len(lag) // 2]
            yield Guess(
                "report_date", header, f"its dates follow the failure, by {usual:,.0f} days as a rule"
            )
            return


def _is_a_lag(lag: pl.Series, days: pl.Series, longest: int = _LONGEST_USUAL_LAG) -> bool:
    is_short = (lag <= longest).sum() > len(lag) / 2
    return _nearly_all(lag >= 0) and (lag > 0).any() and is_short and days.n_unique() > 1


def date_of_sale(sales: Mapped, claims: Mapped) -> Iterator[Guess]:
    """The only date of the units that lies between their production and their failures."""
    failed, built = claims.dates_of("failure_date"), sales.dates_of("production_date")
    if "sale_date" in sales.columns or failed is None:
        return
    of_units = _dates_of_units(sales, claims)
    found = [
        header
        for header, days in sales.free_dates().items()
        if header in of_units
        and _nearly_all(of_units[header] <= failed)
        and (built is None or (_nearly_all(days >= built) and (days > built).any()))
    ]
    if len(found) == 1:
        after = "" if built is None else "follow production and "
        yield Guess("sale_date", found[0], f"its dates {after}precede the failures")


def date_of_production(sales: Mapped, claims: Mapped) -> Iterator[Guess]:
    """The only date that shortly precedes the sale; or the earlier of two that both precede the failures."""
    if "production_date" in sales.columns:
        return
    failed, of_units = claims.dates_of("failure_date"), _dates_of_units(sales, claims)
    dates = {header: days for header, days in sales.free_dates().items() if header not in _NO_PRODUCTION}
    if (sold := sales.dates_of("sale_date")) is None:
        early = [
            h for h in dates if h in of_units and failed is not None and _nearly_all(of_units[h] <= failed)
        ]
        later = [dates[header] for header in early] if len(early) == 2 else []
    else:
        early, later = list(dates), [sold]
    found = [
        header
        for header, days in product(early, later)
        if _is_a_lag((days - dates[header]).dt.total_days().drop_nulls(), dates[header], _LONGEST_IN_STOCK)
    ]
    if len(found) == 1:
        yield Guess("production_date", found[0], "its dates precede the sale")


def _dates_of_units(sales: Mapped, claims: Mapped) -> dict[str, pl.Series]:
    if not ("unit_id" in sales.columns and "unit_id" in claims.columns):
        return {}
    return {header: of_claimed_units(sales, claims, days) for header, days in sales.sample.dates.items()}


def of_claimed_units(sales: Mapped, claims: Mapped, values: pl.Series) -> pl.Series:
    """A column of the sales, with a value for each row of the claims."""
    units, claimed = (bare(each.sample.text(each.columns["unit_id"])) for each in (sales, claims))
    first = units.is_first_distinct() & units.is_not_null()
    return claimed.replace_strict(units.filter(first), values.filter(first), default=None)


def is_flag(values: Iterable[str]) -> bool:
    """Whether all are answers such as yes and no, statuses, currencies or units."""
    return all(value in words.SOUND or value in words.NO_CLAIM or value.lower() in _FLAGS for value in values)


def _nearly_all(holds: pl.Series) -> bool:
    return holds.count() >= FEWEST_ROWS and holds.sum() >= _NEARLY_ALL * holds.count()


def possible_modes(sales: Mapped, claims: Mapped) -> list[str]:
    """The unread columns that sort the claims into groups, and say nothing of their status, place or unit."""
    other_kinds = (words.STATUS, words.CURRENCY, words.UNIT, words.MONEY, words.QUANTITY)
    in_sales, failed, found = sales.sample.headers, claims.sample.rows.height, []
    if sales.sample.place == claims.sample.place and (days := claims.dates_of("failure_date")) is not None:
        # In a table of all units, a mode is empty for those that have not failed.
        in_sales, failed = (), days.count()
    for header in claims.free:
        text = claims.sample.text(header).drop_nulls()
        if not (2 <= text.n_unique() <= len(text) / 2 and failed / 2 <= len(text) <= 1.1 * failed):
            continue
        if header in claims.sample.dates or header in in_sales:
            continue
        values = text.unique().sort().head(_MOST_VALUES).to_list()
        # "Defect name" names a fault, but "Fault status" and "Part cost" do not.
        is_plain = header not in _NO_MODE and text.str.contains(r"\p{L}").any()
        if (
            not is_flag(values)
            and (is_plain or header in _FAULT)
            and not any(header in kind for kind in other_kinds)
        ):
            found.append(header)
    return found


def mode_of_claims(sales: Mapped, claims: Mapped) -> Iterator[Guess]:
    """Among `possible_modes`: the one whose header or values speak of faults, or else the only one."""
    if "mode" in claims.columns:
        return
    counts = {
        header: claims.sample.text(header).drop_nulls().unique() for header in possible_modes(sales, claims)
    }

    def telling(header: str) -> float:
        values = counts[header].sort().head(_MOST_VALUES)
        return (header in _FAULT) / 2 + sum(value in _FAULTY_THING for value in values) / len(values)

    best = max(counts, key=telling, default=None)
    if best and (telling(best) >= 0.2 or len(counts) == 1):
        examples = ", ".join(claims.sample.as_written(best).drop_nulls().unique(maintain_order=True).head(3))
        yield Guess(
            "mode", best, f"it sorts the claims into {len(counts[best]):,} groups, such as {examples[:80]}"
        )


def id_of_claims(sales: Mapped, claims: Mapped) -> Iterator[Guess]:
    """Its header must speak of claims: a mere row number may start again in each file."""
    for header in (
        () if "claim_id" in claims.columns or sales.sample.place == claims.sample.place else claims.free
    ):
        if (
            header in words.CLAIM
            and header in _NUMBER
            and _nearly_all(claims.sample.text(header).is_unique())
        ):
            yield Guess("claim_id", header, "it tells the claims apart")
            return


def text_of_claims(_: Mapped, claims: Mapped) -> Iterator[Guess]:
    """Among the columns of sentences that seldom repeat: one with a usual header, and the richest."""
    merits = {}
    for header in () if "text" in claims.columns else claims.free:
        text = claims.sample.text(header).drop_nulls()
        if header in _NO_TEXT or header in claims.sample.dates or text.n_unique() < max(20, len(text) / 10):
            continue
        # Chinese and Japanese have no spaces, and about two signs to a word.
        counts = text.str.count_matches(r"[\p{Han}\p{Hiragana}\p{Katakana}]{2}|\p{L}{2,}")
        if counts.sum() >= 3 * len(text) and not _is_name_of_another(header, claims):
            merits[header] = (header in _TEXT, counts.sum())
    if merits:
        yield Guess("text", max(merits, key=merits.__getitem__), "it holds free text")


def _is_name_of_another(header: str, claims: Mapped) -> bool:
    """A part's description is the same on all its claims."""
    if "mode" not in claims.columns:
        return False
    pairs = pl.DataFrame(
        {"mode": claims.sample.text(claims.columns["mode"]), "text": claims.sample.text(header)}
    )
    return pairs.n_unique() == pairs["mode"].n_unique()


def product_of_sales(sales: Mapped, claims: Mapped) -> Iterator[Guess]:
    """The finest column whose header speaks of models, or else the one that best tells which parts fail."""
    if "product" in sales.columns or sales.sample.place == claims.sample.place:
        return
    columns = {
        header: text
        for header in sales.free
        if not any(header in kind for kind in (_NO_MODE, _NO_PRODUCT, words.STATUS, sales.sample.dates))
        and 2 <= (text := sales.sample.text(header)).drop_nulls().n_unique() <= text.count() / 20
        and _nearly_all(text.is_not_null())
    }
    if named := [header for header in columns if header in _PRODUCT and header not in words.MONEY]:
        best = max(named, key=lambda header: columns[header].n_unique())
        yield Guess("product", best, f"it sorts the units into {columns[best].n_unique():,} models")
    elif {"mode", "unit_id"} <= claims.columns.keys() and "unit_id" in sales.columns:
        modes = claims.sample.text(claims.columns["mode"])
        gains = {h: _association(of_claimed_units(sales, claims, text), modes) for h, text in columns.items()}
        if gains and gains[best := max(gains, key=gains.__getitem__)] > _CLEAR_ASSOCIATION:
            yield Guess("product", best, "of the units' columns, it best tells which modes they have")


def _association(groups: pl.Series, modes: pl.Series) -> float:
    """By how much the groups lower the AIC of the mix of the commonest modes."""
    rows = pl.DataFrame({"group": groups, "mode": modes}).drop_nulls()
    common = rows["mode"].value_counts().sort("count", "mode").tail(20)
    cells, claims = rows.join(common, "mode").group_by("group", "mode").len(), pl.col("len").cast(float)
    expected = claims.sum().over("group") * claims.sum().over("mode") / claims.sum()
    deviance = cells.select(2 * (claims * (claims / expected).log()).sum()).item()
    return float(deviance - 2 * (cells["group"].n_unique() - 1) * (len(common) - 1)) if len(cells) else 0
