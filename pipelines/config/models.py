"""[models] and [systems]: parametric fits and system reliability."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, field_validator, model_validator

from pipelines.config.analysis import Days, Positive
from pipelines.config.section import Section
from pipelines.labels import folded

if TYPE_CHECKING:
    from estimators.lifetime.distribution import Distribution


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
        from estimators.lifetime.catalogue import find_family

        names = tuple(dict.fromkeys(find_family(name).name for name in written))
        if "weibull-3p" in names:
            raise ValueError("weibull-3p is fitted to life tables only, by `warranty fit`; use weibull here")
        return names


class StatedLife(Section):
    """A distribution with its parameters as further keys, in the unit of the curves on that scale."""

    model_config = ConfigDict(extra="allow")

    distribution: str
    on: Literal["age", "usage"] = "age"

    @model_validator(mode="after")
    def possible(self) -> Self:
        self.life()
        return self

    def life(self) -> "Distribution":
        from estimators.lifetime.catalogue import find_family, stated_life

        return stated_life(find_family(self.distribution, fitted=False), self.model_extra or {})


# Told apart up front, so that a mistake inside a block is not reported as "should be text".
Part = Annotated[
    Annotated[str, Tag("str")] | Annotated["System", Tag("System")],
    Discriminator(lambda part: "System" if isinstance(part, dict | Section) else "str"),
]


class System(Section):
    """A block whose parts are failure modes, stated lives or further blocks."""

    series: list[Part] | None = None
    parallel: list[Part] | None = None
    needed: int | None = Field(None, ge=1, strict=True)
    of: list[Part] | None = None
    paths: list[list[str]] | None = None
    cuts: list[list[str]] | None = None
    standby: list[str] | None = None
    lives: dict[str, StatedLife] = {}

    @model_validator(mode="after")
    def one_arrangement(self) -> Self:
        ways = self.series, self.parallel, self.of, self.paths, self.cuts, self.standby
        if sum(way is not None for way in ways) != 1 or (self.needed is None) != (self.of is None):
            raise ValueError(
                "state one of series = [...], parallel = [...], or needed = K with of = [...]; "
                "or one of paths = [[...]], cuts = [[...]] and standby = [...]"
            )
        if not self.parts or not all(self.paths or self.cuts or ()):
            raise ValueError("a block has no parts; name its failure modes")
        if self.working_parts > len(self.parts):
            raise ValueError(f"needed = {self.needed} is more than the {len(self.parts)} parts; lower it")
        if any(isinstance(part, System) and part.lives for part in self.parts):
            raise ValueError("state lives for the whole system, not inside one of its blocks")
        if unused := [name for name in self.lives if folded(name) not in self.names]:
            raise ValueError(f"the life {unused[0]!r} is no part of the system; check the spelling")
        if len({life.on for life in self.lives.values()}) > 1:
            raise ValueError('state all lives on one scale, on = "age" or on = "usage"')
        return self

    @property
    def names(self) -> list[str]:
        """Of the modes and stated lives in it, at any depth, as labels are matched."""
        nested = ([folded(part)] if isinstance(part, str) else part.names for part in self.parts)
        return list(dict.fromkeys(name for names in nested for name in names))

    @property
    def parts(self) -> list[Part]:
        in_sets = [name for each in self.paths or self.cuts or () for name in each]
        return [*(self.series or self.parallel or self.of or self.standby or in_sets)]

    @property
    def working_parts(self) -> int:
        """How many parts must work for the block to work."""
        return self.needed or (len(self.series) if self.series else 1)
