"""The manual's tables of terms give the priors that the code uses."""

from pathlib import Path

import numpy as np

from estimators.rates.terms import COST_TERMS, RATE_TERMS

MANUAL = Path(__file__).parents[3] / "docs" / "rate-model.md"


def in_words(prior):
    narrow = [f"{prior.sd:g}{'*' * bool(prior.learnt)}"] * bool(prior.sd)
    jumps = [f"{size:g} at {np.format_float_positional(chance)}" for chance, size in prior.jumps]
    return "; ".join(narrow + jumps)


def test_the_manual_lists_every_term_with_its_priors():
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in MANUAL.read_text("utf-8").splitlines()
    ]
    listed = [[row[0].strip("`"), *row[2:]] for row in rows if len(row) in (4, 6) and row[0].startswith("`")]
    roles = ("shared", "own", "campaign", "defect")
    assert listed == [
        [term.name, *(in_words(getattr(term, role)) for role in roles[:count])]
        for terms, count in ((RATE_TERMS, 4), (COST_TERMS, 2))
        for term in terms
    ]
