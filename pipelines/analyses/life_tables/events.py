"""What the cells of an event column mean. Programs code them in opposite ways, so no guess is silent."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from pipelines.errors import InputError
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import shown

# These words mean the same under any header, even in a column of modes.
WORDS = {
    **dict.fromkeys(("fail", "failed", "failure", "exact", "repair", "replacement"), "failed"),
    **dict.fromkeys(("s", "censored", "right", "suspended", "suspension", "survived", "end"), "censored"),
    "left": "left",
    "interval": "interval",
}
# In a column of modes, these may name a mode.
_CENSORED = ("c", "cens", "susp", "right censored", "right-censored", "running", "working", "survivor")
_LOGICALS = dict.fromkeys(("true", "yes"), "1") | dict.fromkeys(("false", "no"), "0")
_ONE_FAILS = {"0": "censored", "1": "failed"}
_R_STATUS, _R_INTERVALS = {"1": "censored", "2": "failed"}, _ONE_FAILS | {"2": "left", "3": "interval"}

_FAILURE_HEADER = re.compile(r"(is|has)?(events?|fail(ed|ure)?|dead|died|death)(flag|indicator|observed)?")
_STATUS_HEADER = re.compile(r"(event|failure|unit)?(status|state)(fors)?")
_CENSOR_HEADER = re.compile(
    r"^(is|right)?cens|censor|censur|zensi|susp(en|$)|surviv(ed|or)|alive|running|working|passed|inservice"
    r"|(not?|un|non)fail|^(c|ok|pass|cnsr)$"
)


def code_of(cell: str | None) -> str:
    """Equal for the spellings of one value, such as 1, 1.0 and TRUE. An empty cell gives an empty code."""
    code = re.sub(r"^(-?[0-9]+)[.,]0+$", r"\1", (cell or "").strip().lower())
    return _LOGICALS.get(code, code)


def names_events(header: str) -> bool:
    key = name_key(header)
    return bool(_FAILURE_HEADER.fullmatch(key) or _STATUS_HEADER.fullmatch(key) or _CENSOR_HEADER.search(key))


@dataclass(frozen=True)
class Coding:
    meanings: dict[str, str]  # by code: "failed", "censored", "left" or "interval"
    note: str | None = None


def stated_coding(
    place: str, header: str, codes: set[str], failed: Collection[str], censored: Collection[str]
) -> Coding:
    """By `--failed` and `--censored`. Where only one is given, the other values mean the opposite."""
    stated = {code_of(cell): "failed" for cell in failed}
    if both := [cell for cell in censored if code_of(cell) in stated]:
        raise InputError(f"--failed and --censored both name {shown(both[0])}. Give it to one of them.")
    stated |= {code_of(cell): "censored" for cell in censored}
    # A table may lack one kind of row, but a mistyped value would turn every row into the other kind.
    if len(codes) > 1 and not codes & stated.keys():
        raise InputError(
            f"{place}: no row has {shown([*failed, *censored][0])} in {shown(header)}. Give --failed or "
            f"--censored one of its values: {_listed(codes)}."
        )
    meanings = WORDS | dict.fromkeys(_CENSORED, "censored") | stated
    if (failed and censored) or not (others := codes - meanings.keys() - {""}):
        return Coding(meanings)
    opposite = "censored" if failed else "failed"
    note = f"In {shown(header)}, these values were read as {opposite}: {_listed(others)}."
    return Coding(meanings | dict.fromkeys(others, opposite), note)


def usual_coding(place: str, header: str, codes: set[str], r_intervals: bool) -> Coding:
    """By the header and the values alone."""
    key, meanings = name_key(header), WORDS | dict.fromkeys(_CENSORED, "censored")
    letters = {"t": "failed", "f": "censored"} if "t" in codes else {"y": "failed", "n": "censored"}
    if codes & {"s", *_CENSORED}:
        meanings["f"] = "failed"
    flags = (codes - meanings.keys()) & {*_R_STATUS, *_ONE_FAILS, *letters}
    if not (flags or r_intervals):
        return Coding(meanings)
    yes = min(flags & {"t", "y"}, default="1").upper()
    if _CENSOR_HEADER.search(key):
        raise InputError(
            f"{place}: the column {shown(header)} would be ignored, because programs code it both "
            f"ways. If {yes} marks a unit that has not failed, add --censored {yes}; if it marks a "
            f"failure, add --failed {yes}."
        )
    if r_intervals:
        read = "0 was read as censored, 1 as failed, 2 as left-censored and 3 as an interval"
        return Coding(_R_INTERVALS, f"In {shown(header)}, {read}, as in R.")
    if key == "status" and "2" in codes and codes <= _R_STATUS.keys():
        note = f"In {shown(header)}, 2 was read as failed and 1 as censored, as in R. If not, add --failed 1."
        return Coding(_R_STATUS, note)
    note = f"In {shown(header)}, {yes} was read as failed. If it means censored, add --censored {yes}."
    return Coding(meanings | _ONE_FAILS | letters, None if _FAILURE_HEADER.fullmatch(key) else note)


def _listed(codes: set[str], most: int = 8) -> str:
    return ", ".join(map(shown, sorted(codes)[:most])) + (" and more" if len(codes) > most else "")
