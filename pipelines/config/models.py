"""[models] and [systems]: parametric fits and system reliability."""

from pipelines.config.section import Section


class Models(Section):
    pass


class System(Section):
    pass
