"""Failures that are told to the user in words, without a traceback."""


class RunError(Exception):
    """The input was acceptable, but the run could not finish."""

    exit_status = 1


class InputError(RunError):
    """A file, setting or argument is wrong. The message names the place, the cause and the fix."""

    exit_status = 2


class DataWarning(UserWarning):
    """A result may be biased or missing. `diagnostics` holds every finding of this kind."""
