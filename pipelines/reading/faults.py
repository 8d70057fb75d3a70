"""Faults of a file that a setting mends, and several faults told at once."""

from collections.abc import Sequence

from pipelines.errors import InputError


class FileFault(InputError):
    """`settings` maps each setting that must be stated to a value that it might take."""

    def __init__(self, message: str, **settings: str) -> None:
        super().__init__(message)
        self.settings = settings


def all_at_once(errors: Sequence[InputError]) -> FileFault:
    settings = {
        name: value
        for error in errors
        if isinstance(error, FileFault)
        for name, value in error.settings.items()
    }
    return FileFault("\n".join(map(str, errors)), **settings)
