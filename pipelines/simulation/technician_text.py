"""What simulated technicians write on a claim."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from estimators.arrays import Ints

SYMPTOMS = (
    "leaking", "noisy", "seized", "cracked", "no output", "intermittent", "worn", "blocked", "corroded",
    "burnt out", "loose", "sticking", "open circuit", "out of range", "dripping", "split", "overheating",
    "rattling", "dead", "faulty",
)  # fmt: skip
# What is written on claims that are booked to no part.
ODD_JOBS = (
    "casing", "wiring", "pipework", "settings", "door", "label", "fixings", "insulation", "drain hose",
    "front panel", "software", "packaging",
)  # fmt: skip
_OPENINGS = (
    "", "", "", "", "customer reports no heat, ", "cust states no hot water. ", "c/s unit locks out - ",
    "called out, ", "on arrival ", "attended site, ", "2nd visit: ", "error code shown, ",
    "annual service, ", "tenant complains of noise. ", "low pressure, ",
)  # fmt: skip
_FINDINGS = (
    "{noun} {symptom}", "found {noun} {symptom}", "{symptom} {noun}", "{noun} was {symptom}",
    "checked {noun}, {symptom}", "diagnosed {symptom} {noun}", "traced to {noun} ({symptom})",
    "replaced {noun}", "{noun} u/s", "see job sheet",
)  # fmt: skip
_ENDINGS = (
    "", "", "", ". replaced", ", fitted new part", ". replaced and tested ok", ", renewed under warranty",
    ". all working on leaving", " - changed, checked for leaks", ". advised customer", ", old part returned",
    ". reset and tested",
)  # fmt: skip
_SHORT = {"replaced": "repl", "customer": "cust", "checked": "chkd", "tested": "tstd", " and ": " & "}


def technician_text(
    nouns: Sequence[Sequence[str]],
    symptoms: Sequence[Sequence[str]],
    topic: Ints,
    random: np.random.Generator,
) -> pl.Series:
    """One text for each claim. A claim's `topic` is its place in the lists of `nouns` and of `symptoms`."""
    size = len(topic)

    def any_of(choices: Sequence[str]) -> pl.Series:
        return pl.Series(choices).gather(random.integers(len(choices), size=size))

    def of_topic(words: Sequence[Sequence[str]]) -> pl.Series:
        counts = np.array([len(each) for each in words])
        chosen = (counts.cumsum() - counts)[topic] + random.integers(counts[topic])
        return pl.Series([word for each in words for word in each]).gather(chosen)

    def sometimes(share: float, changed: pl.Expr) -> pl.Expr:
        return pl.when(pl.Series(random.random(size) < share)).then(changed).otherwise(text).alias("text")

    text, finding = pl.col("text"), any_of(_FINDINGS)
    words = pl.DataFrame({"finding": finding, "noun": of_topic(nouns), "symptom": of_topic(symptoms)})
    sentence = pl.coalesce(
        pl.when(pl.col("finding") == each).then(
            pl.concat_str(
                pl.col(piece) if number % 2 else pl.lit(piece)
                for number, piece in enumerate(each.replace("}", "{").split("{"))
            )
        )
        for each in _FINDINGS
    )
    texts = words.select(text=pl.concat_str(any_of(_OPENINGS), sentence, any_of(_ENDINGS)))
    typo = (pl.Series(random.random(size)) * text.str.len_chars()).cast(pl.Int64)
    for share, changed in (
        (0.3, text.str.replace_many(_SHORT)),
        (0.15, text.str.slice(0, typo) + text.str.slice(typo + 1)),
        (0.1, text + " job " + pl.Series(random.integers(10_000, 100_000, size)).cast(pl.String)),
        (0.2, text.str.to_uppercase()),
        (0.03, pl.lit(None, pl.String)),
    ):
        texts = texts.select(sometimes(share, changed))
    return texts["text"]
