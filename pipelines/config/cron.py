"""Checks a cron expression as Dagster reads it, without the second that importing Dagster takes."""

import re
from datetime import datetime

from cronsim import CronSim, CronSimError

_ALIASES = ("@hourly", "@daily", "@midnight", "@weekly", "@monthly", "@yearly", "@annually")
_EXAMPLE = 'write minute, hour, day, month and weekday, as in "0 6 * * *" for 06:00 every day'
_DAY, _WEEKDAY = 2, 4


def checked_cron(text: str) -> str:
    """Raises ValueError for what Dagster refuses, and for a day that no month has."""
    written = " ".join(fields := text.lower().split())
    if written in _ALIASES:
        return written
    if len(fields) != 5 or re.search("lw|(?<!-)l/", fields[_DAY]):
        raise ValueError(_EXAMPLE)
    if last := re.search(r"(\d)l", fields[_WEEKDAY]):
        raise ValueError(f"write the last such weekday of the month as L{last[1]}, not {last[1]}L")
    weekdays = fields[_WEEKDAY].split(",")
    if len({"#" in term or term.startswith("l") for term in weekdays}) > 1:
        raise ValueError("a weekday with # or L cannot stand beside plain ones; give only one kind")
    try:
        CronSim(" ".join(_for_cronsim(*each) for each in enumerate(fields)), datetime.now())
    except CronSimError as error:
        raise ValueError(f"{str(error).lower()}; {_EXAMPLE}") from None
    return written


def _for_cronsim(position: int, field: str) -> str:
    """A field that CronSim takes just if Dagster takes this one. It need not name the same times."""
    if field == "?" and position in (_DAY, _WEEKDAY):
        return "*"
    if position == _WEEKDAY:
        field = re.sub(r"(?<![^,])l(\d+)(?![^,])", r"\1l", field)
        field = re.sub(r"\b([a-z]{3})-([a-z]{3})(#\d)", r"\1\3,\2\3", field)
    # Dagster lets a range run past the end of its field, as in fri-mon, so only the two ends are checked.
    return re.sub(r"(?<![^,])([^\W_l]+|jul)-(\w+)(/0*[1-9]\d*)?(?![^,])", r"\1,\2", field)
