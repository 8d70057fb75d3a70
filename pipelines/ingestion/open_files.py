"""A query over all input files holds each of them open, and daily extracts come in thousands."""

import sys

from pipelines.errors import RunError

_OTHER_OPEN_FILES = 256


def allow_open_files(inputs: int) -> None:
    if sys.platform != "win32":
        import resource

        needed = inputs + _OTHER_OPEN_FILES
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= hard < needed:
            raise RunError(
                f"{inputs:,} input files need {needed:,} open files, but this process may have {hard:,} "
                "(`ulimit -Hn`). Raise that limit, or combine the files into fewer."
            )
        if 0 <= soft < needed:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
