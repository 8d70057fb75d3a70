"""[close]: the legal entities that book the liability, and management's adjustments to it."""

from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, model_validator

from pipelines.config.forecast import Month
from pipelines.config.inputs import Name
from pipelines.config.section import Section


class Overlay(Section):
    """An amount that is added to the model's figure, from the close of `month` to that of `last_month`."""

    month: Month
    last_month: Month | None = None  # default: until the entry is removed
    amount: float = Field(ge=-1e13, le=1e13, strict=True)
    reason: Annotated[str, StringConstraints(strip_whitespace=True, max_length=2000)]
    product: Name | None = None
    entity: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def has_a_reason(cls, entry: Any) -> Any:
        if isinstance(entry, dict) and not str(entry.get("reason") or "").strip():
            raise ValueError('an overlay needs its reason, as in reason = "Field action approved on 12 May"')
        return entry

    @model_validator(mode="after")
    def months_in_order(self) -> Self:
        if self.last_month and self.last_month < self.month:
            raise ValueError("last_month is before month")
        return self

    def is_carried(self, month: str) -> bool:
        return self.month <= month <= (self.last_month or month)


class Close(Section):
    by: Name | None = None  # the sales column that names each unit's legal entity
    overlays: list[Overlay] = Field([], max_length=1_000)

    @model_validator(mode="after")
    def entities_have_a_column(self) -> Self:
        if not self.by and (named := [each.entity for each in self.overlays if each.entity]):
            raise ValueError(
                f"an overlay names the entity {named[0]!r}, but no column gives the entities. Name the sales "
                'column, as in by = "Legal Entity"'
            )
        return self
