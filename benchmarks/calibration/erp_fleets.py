"""Designs of simulated ERP exports whose sizes and layouts differ from seed to seed, and from the demo's."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from pipelines.months import add_months, month_end
from pipelines.simulation.erp_design import BadCountry, BadDealer, BadLot, ErpDesign, Headers, HiddenFault

FAULTS = ("bad_lot", "bad_dealer", "overbilling", "bad_country", "hidden_fault")

# In the order of the fields of `Headers`.
GERMAN = Headers(
    "Seriennummer", "Modell", "Baureihe", "Werk", "Land", "Händler", "Baudatum", "Verkaufsdatum",
    "Antragsnummer", "Schadensdatum", "Eingangsdatum", "Schadteil", "Werkstatt", "Betrag", "Währung",
    "Befund", "Sachnummer", "Benennung", "Hauptgruppe", "Baugruppe", "Nachfolger", "Charge", "Von", "Bis",
)  # fmt: skip
ABBREVIATED = Headers(
    "SERIAL_NO", "MODEL_CD", "PROD_LINE", "MFG_SITE", "MKT", "SELL_DLR", "BUILD_DT", "INSERVICE_DT",
    "CLAIM_NO", "FAIL_DT", "RCVD_DT", "FAILED_PART", "RPR_DLR", "TOTAL_AMT", "CURR", "NARRATIVE", "ITEM",
    "ITEM_DESC", "GRP1", "GRP2", "REPL_ITEM", "BATCH", "EFF_DT", "END_DT",
)  # fmt: skip
_LAYOUTS: tuple[dict[str, Any], ...] = (
    {},
    {"headers": GERMAN, "date_format": "%d.%m.%Y", "decimal_comma": True},
    {"headers": ABBREVIATED, "date_format": "%m/%d/%Y"},
)
_HIDDEN_NOUNS = (
    ("trap", "condensate trap", "siphon"),
    ("grommet", "rubber grommet"),
    ("hinge", "flap hinge", "flap"),
)


def varied_design(seed: int, *faults: str, **changes: Any) -> ErpDesign:
    """A design with those of `FAULTS` that are named. `changes` replace its fields, such as `units`."""
    random = np.random.default_rng([seed, 1])

    def between(low: int, high: int) -> int:
        return int(random.integers(low, high + 1))

    planted: dict[str, Any] = {
        "bad_lot": BadLot(5, part_rank=between(0, 4), months_ago=between(10, 20)),
        "bad_dealer": BadDealer(2, rank=between(3, 12)),
        "overbilling": BadDealer(1.5, rank=between(13, 19)),
        "bad_country": BadCountry(3, part_rank=between(5, 10), rank=between(0, 2)),
        "hidden_fault": HiddenFault(0.02, between(9, 15), _HIDDEN_NOUNS[between(0, 2)]),
    }
    design = ErpDesign(
        units=between(30, 60) * 1000,
        months=between(28, 48),
        end=month_end(add_months(date(2025, 1, 1), between(0, 11))),
        age_limit_days=(730, 1095)[between(0, 1)],
        claims_per_unit=random.uniform(0.3, 0.6),
        families=between(2, 4),
        models=between(5, 12),
        plants=between(2, 4),
        countries=between(3, 8),
        dealers=between(25, 80),
        lot_days=between(30, 60),
        parts=between(80, 200),
        shared=random.uniform(0.4, 0.8),
        renumbered=between(10, 30),
        improved=between(0, 2),
        unlisted=between(1, 5),
        catch_all=random.uniform(0.05, 0.12),
        season_swing=random.uniform(0.1, 0.5),
        mean_sale_delay=between(20, 70),
        mean_lag=between(10, 30),
        master_files=bool(between(0, 1)),
        **_LAYOUTS[seed % len(_LAYOUTS)],
    )
    return replace(design, **{name: planted[name] for name in faults} | changes)
