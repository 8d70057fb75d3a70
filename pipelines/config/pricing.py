"""[pricing]: the warranty terms whose cost is worked out."""

from typing import Annotated

from pydantic import Field

from pipelines.config.analysis import Ascending, Positive
from pipelines.config.section import Section

Months = Annotated[int, Field(gt=0, le=1200, strict=True)]


class Pricing(Section):
    age_limits_months: Annotated[list[Months], Field(min_length=1, max_length=20), Ascending] | None = None
    usage_limits: Annotated[list[Positive], Field(min_length=1, max_length=20), Ascending] | None = None
