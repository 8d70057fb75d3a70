"""[sales], [claims] and [survey]: where the files are and how to read them."""

from datetime import date
from typing import Literal

from pydantic import Field

from pipelines.config.section import Section

Source = Literal["sales", "claims", "survey"]


class Input(Section):
    path: str = Field(min_length=1)
    columns: dict[str, str] = {}
    # Rows without an id that recur in a later file: more of the same, or the same rows again.
    overlap: Literal["add", "replace"] | None = None


class Sales(Input):
    # "month": each date stands for its whole month.
    period: Literal["day", "month"] | None = None


class Claims(Input):
    start_date: date | None = None


class Survey(Input):
    pass
