"""[checks], [resources], [schedule] and [cluster]: how runs are guarded and where they execute."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

from pydantic import ByteSize, Field

from pipelines.config.section import Section


class Checks(Section):
    max_unreadable_share: float | None = Field(None, ge=0, le=1)


class Resources(Section):
    memory_limit: ByteSize | None = Field(None, ge=500_000_000)
    threads: int | None = Field(None, ge=1, le=1024)


class Schedule(Section):
    timezone: str = "UTC"

    def today(self) -> date:
        return datetime.now(ZoneInfo(self.timezone)).date()


class Cluster(Section):
    pass
