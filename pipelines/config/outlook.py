"""[forecast] and [alerts]."""

from pipelines.config.section import Section


class Forecast(Section):
    pass


class Alerts(Section):
    pass
