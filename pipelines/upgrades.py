"""What each release changed in the results, in short. docs/upgrading.md has the whole lists."""

_CHANGES = {
    "0.2.0": (
        "forecasts, reserves and alerts: they allow for changes in quality, seasons, prices and the lag",
        "headline curves, with a survey or stated usage: they use the joint estimator",
        "all, with credits, quantities on units or ids that differ by case: such rows were misread",
    ),
    "0.3.0": (
        "forecasts, reserves, accruals, prices, spares and the sizes of signals: one rate model gives them "
        "all, and allows for late credits and for changes in the records",
        "curves, claim rates and fits, with write-offs or removals: such units stayed in the exposure",
        "reserve_movements, after a change of [money] rates: `paid` no longer revalues earlier payments",
        "segment_effects of all products together: segments are compared within each product",
        "signals: a problem that several products share is listed once",
        "all, with stray quotes, merged cells or a currency in a number format: such files were misread",
    ),
}


def changes_since(version: str) -> list[str]:
    """Which results a later release computes otherwise, and why."""
    return [
        line for release, lines in _CHANGES.items() if _order(release) > _order(version) for line in lines
    ]


def _order(version: str) -> list[int]:
    return [int(part) for part in version.split(".") if part.isdecimal()]
