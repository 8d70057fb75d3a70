"""[models] and [systems]: parametric fits and system reliability."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from pipelines.config.analysis import Days, Positive
from pipelines.config.section import Section


class Models(Section):
    distributions: tuple[str, ...] = ("weibull", "lognormal", "exponential")
    monthly_convention: Literal["interval", "exact"] = "interval"
    # How far the fitted curves run: the age in days, or in months for monthly data.
    age_horizon: Annotated[Days, Field(gt=0)] | None = None
    usage_horizon: Positive | None = None

    @field_validator("distributions")
    @classmethod
    def known_distributions(cls, written: tuple[str, ...]) -> tuple[str, ...]:
        # Imported here because it loads SciPy, which most commands can do without.
        from estimators.lifetime.catalogue import FAMILIES, SIMPLE

        names = [name.lower().replace("log-", "log") for name in written]
        for name in names:
            if name not in FAMILIES:
                simple = ", ".join(each.name for each in SIMPLE)
                raise ValueError(
                    f"there is no distribution {name!r}; choose from {simple}, "
                    "or forms such as weibull-lfp, weibull-mixture and weibull-competing"
                )
        return tuple(dict.fromkeys(names))


# Told apart up front, so that a mistake inside a block is not reported as "should be text".
Part = Annotated[
    Annotated[str, Tag("str")] | Annotated["System", Tag("System")],
    Discriminator(lambda part: "System" if isinstance(part, dict | Section) else "str"),
]


class System(Section):
    """A block whose parts are failure modes or further blocks."""

    series: list[Part] | None = None
    parallel: list[Part] | None = None
    needed: int | None = Field(None, ge=1, strict=True)
    of: list[Part] | None = None

    @model_validator(mode="after")
    def one_arrangement(self) -> Self:
        stated = [parts for parts in (self.series, self.parallel, self.of) if parts is not None]
        if len(stated) != 1 or (self.needed is None) != (self.of is None):
            raise ValueError("state one of series = [...], parallel = [...], or needed = K with of = [...]")
        if not self.parts:
            raise ValueError("a block has no parts; name its failure modes")
        if self.working_parts > len(self.parts):
            raise ValueError(f"needed = {self.needed} is more than the {len(self.parts)} parts; lower it")
        return self

    @property
    def parts(self) -> list[Part]:
        return self.series or self.parallel or self.of or []

    @property
    def working_parts(self) -> int:
        """How many parts must work for the block to work."""
        return self.needed or (len(self.series) if self.series else 1)
