"""Covariate columns as a design matrix: numbers as they are, text as one indicator per level."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from pipelines.analyses.life_tables.request import Request, option_number
from pipelines.analyses.life_tables.sheet import Sheet
from pipelines.errors import InputError
from pipelines.ingest.reading.table import shown

MOST_EFFECTS = 30


@dataclass(frozen=True)
class Design:
    terms: list[str]
    matrix: Floats | None
    baseline: Floats
    given: dict[str, float | str]
    """The baseline in the user's terms."""


def read_design(sheet: Sheet, request: Request) -> Design:
    terms: dict[str, Floats] = {}
    baseline: list[float] = []
    given: dict[str, float | str] = {}
    for name in dict.fromkeys(request.covariates):
        header = sheet.header(name)
        text = sheet.text(header)
        sheet.refuse(text.is_null().to_numpy(), f"{shown(header)} is empty. Fill it in or remove the row.")
        # Mostly numbers means numbers: a slip in one cell must not turn a voltage into categories.
        if text.str.contains(r"^[-+]?[0-9.,]+([eE][-+]?[0-9]+)?$").sum() > len(sheet) / 2:
            terms[header] = sheet.numbers(header)
            sheet.refuse(np.isnan(terms[header]), f"{shown(header)} is not a number. Correct it.")
            baseline.append(option_number("--given", request.given.get(name, "0")))
            given[header] = baseline[-1]
            continue
        levels = text.unique().sort().to_list()
        given[header] = reference = request.given.get(name, levels[0])
        if reference not in levels:
            raise InputError(
                f"--given: {header} is never {shown(reference)}. Choose from {', '.join(levels)}."
            )
        if len(levels) == 1 or len(terms) + len(levels) - 1 > MOST_EFFECTS:
            raise InputError(
                f"{sheet.path}: {shown(header)} has {len(levels)} different values. A covariate needs at "
                f"least two, and a model takes at most {MOST_EFFECTS} effects. Drop it or merge values."
            )
        for level in levels:
            if level != reference:
                terms[f"{header}={level}"] = text.eq(level).to_numpy().astype(float)
                baseline.append(0.0)
    return Design(
        list(terms), np.column_stack(list(terms.values())) if terms else None, np.array(baseline), given
    )
