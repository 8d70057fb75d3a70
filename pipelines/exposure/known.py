"""What was known at the end of a day: units, claims and survey readings, and the rows left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial

import polars as pl

from pipelines.config.analysis import ExposureSettings
from pipelines.config.inputs import Inputs, Source, Survey
from pipelines.database import Connection, fetch, register, sql_text
from pipelines.errors import InputError
from pipelines.exposure.claim_rows import (
    ClaimIds,
    Linked,
    claims_beside_units,
    file_names,
    in_file_order,
    taken,
)
from pipelines.exposure.exchange import ExchangeRates
from pipelines.exposure.hierarchies import Tree, mode_tree, product_tree
from pipelines.exposure.ledger import settled, with_adjustments, with_verdicts
from pipelines.exposure.payments import Payments, denied_rows, with_payments
from pipelines.exposure.reopened import OpenThen, not_yet_cut, not_yet_denied
from pipelines.exposure.row_findings import row_findings, unmatched_ids
from pipelines.exposure.selection import (
    dated_by_their_claims,
    judge_claims,
    require_a_rule_for_undated,
    spread_over_months,
    without_blank_readings,
)
from pipelines.exposure.spelling import (
    label_columns,
    respelled,
    segment_columns,
    segment_spellings,
    spellings_in,
    under_current_names,
)
from pipelines.findings import Finding
from pipelines.ingest.inventory import Inventory
from pipelines.ingest.reading.table import MAX_GROUPS, MAX_MODES
from pipelines.labels import UNSPECIFIED

ENTITY = "entity"  # the column of the units and the claims that [close] by gives


@dataclass(frozen=True)
class RowCounts:
    used: int
    not_yet_known: int
    rejected: int
    unreadable: int


@dataclass(frozen=True)
class Costs:
    used: float
    not_yet_known: float
    rejected: float


@dataclass(frozen=True)
class FileAmounts:
    """The sums of the claims files at the closing rates, with costs positive however the files write them."""

    total: float
    not_yet_known: float
    left_out: Mapping[str, float]  # by reason
    sign: int  # see `Ledger`


@dataclass(frozen=True, eq=False)
class Known:
    as_of: date
    units: pl.DataFrame  # counts by product, segments, the columns that terms depend on, and dates
    claims: pl.DataFrame  # the claims that are used
    ids: ClaimIds
    survey: pl.DataFrame  # product (null: any), usage, age_days, and those of its unit's first reading
    rejects: pl.DataFrame
    claim_days: pl.DataFrame  # by `day` of report: all readable `rows`, and those of an `unknown_unit`
    rows: dict[Source, RowCounts]
    costs: Costs
    findings: list[Finding]
    product_tree: Tree
    mode_tree: Tree
    payments: Payments
    file_amounts: FileAmounts


def select_known(
    linked: Linked,
    inventory: Inventory,
    settings: ExposureSettings,
    as_of: date,
    closing_rates: Mapping[str, float] | None = None,
    open_then: OpenThen | None = None,
) -> Known:
    """Reads the linked tables and the three `_rows` views. `closing_rates` replace those of `as_of`."""
    rates = ExchangeRates.of(inventory, as_of, closing_rates or {})
    with linked() as connection:
        return _known(connection, ClaimIds(linked), inventory, settings, rates, as_of, open_then)


def _known(
    connection: Connection,
    ids: ClaimIds,
    inventory: Inventory,
    settings: ExposureSettings,
    rates: ExchangeRates,
    as_of: date,
    open_then: OpenThen | None,
) -> Known:
    inputs, estimate = inventory.inputs, settings.analysis.undated_units == "estimate"
    parameters = {"as_of": as_of, "estimate": estimate, "replace_claims": inputs.claims.overlap == "replace"}

    def known(name: str) -> pl.DataFrame:
        return fetch(connection, sql_text(f"known/{name}"), parameters)

    units, survey = known("units"), known("survey")
    # Fixed orders make sums, and so the results, the same to the last digit on every run.
    units = units[units.hash_rows().arg_sort()]
    require_a_rule_for_undated(units, inputs.sales, settings)
    claims = rates.at_closing(claims_beside_units(connection, parameters), "amount")
    claims = not_yet_denied(connection, claims, open_then, as_of) if open_then else claims
    claims, ledger = settled(claims, inputs.claims)
    claims = with_adjustments(not_yet_cut(claims) if open_then else claims, ledger.parts)
    claims = under_current_names(claims, inputs.claims.current_modes())
    products = product_tree(units, inputs.product_levels, partial(_sales_row, connection))
    units, claims, survey = _in_usual_spelling(units, claims, survey, inputs, settings)
    survey = _judge_survey(survey, inputs.survey)
    claims = without_blank_readings(claims, survey)
    if len(denials := denied_rows(claims, inputs.claims)):
        denials = judge_claims(denials, units, settings).filter(pl.col("reason").is_null())
    claims = judge_claims(claims, units, settings)
    if inputs.sales.include or inputs.sales.exclude:
        claims = _without_excluded_units(claims, known("excluded_units")["unit"])
    claims = claims.with_columns(reason=pl.when("excluded").then(pl.lit("excluded")).otherwise("reason"))
    parts = with_verdicts(ledger.parts, claims)

    def place(row: dict[str, int]) -> str:
        return f"{inventory.files['claims'][row['file']].name}, line {row['line']}"

    claims, payments = with_payments(
        claims, parts, denials, rates, inputs.claims, as_of, settings.monthly, place
    )
    is_used, cost = pl.col("reason").is_null(), pl.col("amount") * ledger.sign
    why = pl.col("reason", "detail").cast(pl.String)
    left_out = [
        frame.filter(~is_used).select("file", "line", why, source=pl.lit(source), cost=cost)
        for source, frame in (("claims", claims), ("claims", parts), ("survey", survey))
    ]
    register(connection, "left_out", pl.concat(left_out, how="vertical_relaxed").rechunk())
    rejects = known("rejects")
    used_parts = parts.filter(is_used).height
    findings = unmatched_ids(claims, lambda: known("unmatched"), inputs) + ledger.findings
    findings += row_findings(
        {"sales": units, "claims": claims, "survey": survey}, used_parts, rejects, inputs, settings
    )
    claim_days = _claim_days(claims)

    keys = ["product", *(f"segment_{index}" for index in range(len(settings.analysis.segments)))]
    keys += [*_where_names(inputs), "warranty_end_date", "removal_date"]
    kept = [
        *keys,
        "unit",
        "linked",
        "quantity",
        "production_date",
        "sale_date",
        "failure_date",
        "report_date",
    ]
    kept += ["age", "usage", "cost", "adjustment", "adjusted_on", "mode", "booked_mode", "file", "line"]
    kept += [
        name for name in ("exchange", "paid_on", "standing", "write_down", "kept") if name in claims.columns
    ]
    kept += ["restored"] if open_then else []
    kept += ["row"] if len(payments.postings) else []
    claims = claims.select(
        *kept, "mode_parents", "claim_factors", "dated_by_claim", "order_quantity", used=is_used
    )
    claims, survey = taken(claims, in_file_order(claims, claims["used"])), survey.filter(is_used)
    units = dated_by_their_claims(units, claims, keys)
    in_stock = pl.col("sale_date").is_null() & pl.lit(not estimate)
    later = known("later_rows").cast({"sales": pl.Int64}).row(0, named=True)
    by_currency = known("later_claims")
    later["claims"] = by_currency["later_rows"].sum()
    later_cost, cost_in = (float(rates.at_closing(by_currency, x)[x].sum()) for x in ("later_cost", "cost"))
    later["sales"] += units.filter(in_stock)["rows"].sum()
    units = units.filter(~in_stock)
    used: dict[Source, int] = {
        "sales": int(units["rows"].sum()),
        "claims": len(claims) + used_parts,
        "survey": len(survey),
    }
    units, spread = spread_over_months(
        units.filter(pl.col("units") > 0), claims, inputs.sales, settings.monthly, as_of
    )
    if units.is_empty():
        raise InputError(
            f"{inputs.sales.path}: no unit had been sold by {as_of}. Choose a later month, "
            "or run `warranty check` to see whether the sale dates can be read."
        )
    claims = _on_units_of_their_order(claims)
    used_cost = claims.select((pl.col("cost") * pl.col("quantity")).sum()).item()
    used_cost = ledger.sign * (used_cost + payments.postings.filter("recovery")["amount"].sum())
    modes = spellings_in(claims, "mode", "quantity")
    _refuse_too_many(
        inputs.claims.path, len(modes), MAX_MODES, "failure modes", "map mode to a coarser column"
    )
    claims = claims.with_columns(respelled(claims["mode"], modes), file_names(connection, claims["file"]))
    of_claims = label_columns(claims["claim_factors"], len(inputs.claim_factors), claims["quantity"])
    parts_tree = mode_tree(claims, inputs.mode_levels)
    for tree, rows, weight, noun in (
        (products, units, "units", "units"),
        (parts_tree, claims, "quantity", "claims"),
    ):
        if tree.levels:
            findings += tree.orphans(
                dict(rows.group_by(tree.leaf_level).agg(pl.sum(weight)).iter_rows()), noun
            )
    by_reason = (
        rejects.filter(source="claims").group_by("reason").agg(pl.sum("cost") * ledger.sign).sort("reason")
    )
    return Known(
        as_of,
        units.select(*keys, "production_date", "sale_date", "units"),
        claims.select(*kept, **{f"claim_factor_{index}": each for index, (each,) in enumerate(of_claims)}),
        ids,
        survey.select("product", "usage", "age_days", "first_usage", "first_age_days"),
        rejects,
        claim_days,
        {source: _row_counts(source, count, later[source], rejects) for source, count in used.items()},
        Costs(used_cost, later_cost, float(rejects["cost"].sum())),
        findings + spread,
        products,
        parts_tree,
        payments,
        FileAmounts(
            ledger.sign * cost_in, ledger.sign * later_cost, dict(by_reason.iter_rows()), ledger.sign
        ),
    )


def _sales_row(connection: Connection, product: str | None, where_values: str) -> str:
    """The file and line of one that has these values."""
    parameters = {"product": product, "where_values": where_values}
    return str(fetch(connection, sql_text("known/sales_row"), parameters).item())


def _where_names(inputs: Inputs) -> list[str]:
    """The columns that `where_values` joins."""
    of_terms = [f"where_{index}" for index in range(len(inputs.where))]
    factors = [f"factor_{index}" for index in range(len(inputs.factors))]
    return [*of_terms, *([ENTITY] if inputs.entity else []), *factors]


def _without_excluded_units(claims: pl.DataFrame, units: pl.Series) -> pl.DataFrame:
    lost = ~pl.col("linked") & pl.col("problem").is_null() & pl.col("unit").is_in(units.implode())
    return claims.with_columns(
        reason=pl.when(lost).then(pl.lit("excluded")).otherwise("reason"),
        detail=pl.when(lost).then(pl.lit("its unit is excluded from the sales")).otherwise("detail"),
    )


def _on_units_of_their_order(claims: pl.DataFrame) -> pl.DataFrame:
    """Claims on a sales row of several units are on different units, until each of them has had one."""
    if not claims["order_quantity"].count():
        return claims
    turn = pl.int_range(pl.len()).over("unit", order_by=["failure_date", "file", "line"])
    own = pl.struct("unit", turn=turn % pl.col("order_quantity")).hash()
    return claims.with_columns(unit=pl.when(pl.col("order_quantity") > 1).then(own).otherwise("unit"))


def _claim_days(claims: pl.DataFrame) -> pl.DataFrame:
    readable = pl.col("problem").is_null() & ~pl.col("superseded")
    unknown = (pl.col("reason") == "unknown unit").fill_null(False)
    days = claims.select(
        day=pl.max_horizontal("failure_date", "report_date").filter(readable),
        unknown=unknown.filter(readable),
    )
    return days.group_by("day").agg(rows=pl.len(), unknown_unit=pl.col("unknown").sum()).sort("day")


def _in_usual_spelling(
    units: pl.DataFrame,
    claims: pl.DataFrame,
    survey: pl.DataFrame,
    inputs: Inputs,
    settings: ExposureSettings,
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    products = spellings_in(units, "product", "rows")
    segments = segment_spellings(units, len(settings.analysis.segments))
    names = _where_names(inputs)
    columns = label_columns(units["where_values"], len(names), units["rows"], claims["where_values"])
    for name, (of_units, of_claims) in zip(names, columns, strict=True):
        units, claims = units.with_columns(of_units.alias(name)), claims.with_columns(of_claims.alias(name))
    unnamed = list(products.values()) == [UNSPECIFIED]
    if unnamed:
        claims, survey = (frame.with_columns(product=pl.lit(None, pl.String)) for frame in (claims, survey))
    only = next(iter(products.values())) if len(products) == 1 else UNSPECIFIED
    units = units.with_columns(
        respelled(units["product"], products), *segment_columns(units["segments"], segments)
    )
    groups = len(products) + sum(units.n_unique(["product", f"segment_{n}"]) for n in range(len(segments)))
    fix = "use fewer or coarser columns in [analysis] segments"
    _refuse_too_many(inputs.sales.path, groups, MAX_GROUPS, "groups of product and segment", fix)
    return (
        units,
        claims.with_columns(
            respelled(claims["product"], products, only), *segment_columns(claims["segments"], segments)
        ),
        survey.with_columns(
            respelled(survey["product"], products, None), names_product=pl.col("product").is_not_null()
        ),
    )


def _judge_survey(survey: pl.DataFrame, section: Survey | None) -> pl.DataFrame:
    replace = section is not None and section.overlap == "replace"
    survey = survey.with_columns(superseded=pl.col("superseded") | (pl.col("recurs") & replace))
    unsold = pl.col("names_product") & pl.col("product").is_null()
    return survey.with_columns(
        amount=pl.lit(None, pl.Float64),
        reason=pl.when("excluded")
        .then(pl.lit("excluded"))
        .when(pl.col("problem").is_not_null())
        .then(pl.lit("unreadable value"))
        .when("superseded")
        .then(pl.lit("duplicate"))
        .when(unsold)
        .then(pl.lit("unknown unit")),
        detail=pl.coalesce("problem", pl.when(unsold).then(pl.lit("the sales do not have this product"))),
    )


def _row_counts(source: Source, used: int, later: int, rejects: pl.DataFrame) -> RowCounts:
    reasons = rejects.filter(source=source)["reason"]
    return RowCounts(used, later, len(reasons), int((reasons == "unreadable value").sum()))


def _refuse_too_many(path: str, count: int, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise InputError(f"{path}: {count:,} {what} are more than the limit of {limit:,}; {fix}.")
