"""[[targets]]: the most claims per unit that a month's production may have by some age."""

from pydantic import Field

from pipelines.config.section import Section


class Target(Section):
    # Either may be a node of its hierarchy.
    product: str | None = None  # default: each product
    mode: str | None = None  # default: all modes together
    months_in_service: int = Field(ge=1, le=1200, strict=True)
    claims_per_unit: float = Field(gt=0, strict=True)
