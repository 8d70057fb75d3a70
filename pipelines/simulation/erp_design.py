"""What a simulated ERP export is like: its sizes, its layout, and the faults that are planted in it.

A rank counts from 0, which is the part with most claims, or the largest dealer or country.
"""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class BadLot:
    """One supplier's lot of a part, which one plant built into all of its models that take the part."""

    factor: float = 5.0
    part_rank: int = 2
    months_ago: int = 14  # the lot was in use so long before the records end


@dataclass(frozen=True)
class BadDealer:
    factor: float = 2.0
    rank: int = 10


@dataclass(frozen=True)
class BadCountry:
    factor: float = 3.0
    part_rank: int = 5
    rank: int = 2


@dataclass(frozen=True)
class HiddenFault:
    """A new fault that is booked to the catch-all code, and shows only in the technicians' text."""

    claims_per_unit: float = 0.02  # over the whole warranty
    months_ago: int = 12  # it affects the units built since then
    nouns: tuple[str, ...] = ("trap", "condensate trap", "siphon")
    symptoms: tuple[str, ...] = ("cracked", "split", "leaking", "dripping")


@dataclass(frozen=True)
class Headers:
    unit_id: str = "Serial Number"
    product: str = "Model"
    family: str = "Family"
    plant: str = "Plant"
    country: str = "Country"
    dealer: str = "Selling Dealer"
    production_date: str = "Production Date"
    sale_date: str = "Installation Date"
    claim_id: str = "Claim Number"
    failure_date: str = "Failure Date"
    report_date: str = "Received Date"
    mode: str = "Causal Part"
    claiming_dealer: str = "Claiming Dealer"
    cost: str = "Amount"
    currency: str = "Currency"
    text: str = "Technician Text"
    part: str = "Part Number"
    description: str = "Description"
    system: str = "System"
    assembly: str = "Assembly"
    superseded_by: str = "Superseded By"
    lot: str = "Lot"
    built_from: str = "Built From"
    built_to: str = "Built To"


@dataclass(frozen=True)
class ErpDesign:
    """A spread is the standard deviation of the logarithm of a random factor."""

    units: int = 40_000
    months: int = 36  # of production, which ends with the records
    end: date = date(2025, 12, 31)
    age_limit_days: int = 730
    claims_per_unit: float = 0.4  # over the whole warranty
    families: int = 3  # at most 6
    models: int = 8
    plants: int = 3  # at most 6
    countries: int = 5  # at most 8
    dealers: int = 40
    lot_days: int = 45  # the mean time for which a plant draws on one lot

    parts: int = 130  # before any is renumbered; at most 288
    shared: float = 0.6  # the share of the parts that several families use; the others belong to one
    renumbered: int = 18  # parts that get a new number; every fourth gets two
    improved: int = 1  # of those: the units built with the new part have fewer claims
    improvement: float = 0.5
    unlisted: int = 3  # parts that the master lacks
    catch_all: float = 0.08  # the share of the claims that are booked to no part

    model_spread: float = 0.4  # of one part's rate between models
    month_spread: float = 0.04  # between calendar months, and between a system's production months
    dealer_spread: float = 0.05  # of the rates between selling dealers, and of costs between claiming ones
    season_swing: float = 0.3  # the most by which a system's rate is above its mean in winter
    quality_variance: float = 0.3  # of a gamma factor with mean 1 on all of a unit's rates
    mean_sale_delay: float = 40.0  # days
    mean_lag: float = 18.0

    bad_lot: BadLot | None = None
    bad_dealer: BadDealer | None = None  # the units that it sold have more claims
    overbilling: BadDealer | None = None  # the claims that it makes cost more
    bad_country: BadCountry | None = None
    hidden_fault: HiddenFault | None = None

    headers: Headers = Headers()
    master_files: bool = True  # families and countries stand in files of models and dealers, not in the sales
    date_format: str = "%Y-%m-%d"
    decimal_comma: bool = False  # with semicolons between the cells
