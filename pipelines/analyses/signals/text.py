"""Signals of kind `text`: words that have become commoner in the claims of one mode.

Each word and pair of words is counted like a mode, and the mode's claims stand for its exposure. It is tested
by month of production and by month of failure, within products and broad ages.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.rates.effects import Comparison
from estimators.signals.comparisons import Split
from estimators.signals.scan import (
    Levels,
    Spans,
    compared_months,
    log_evidence,
    log_likelihood_ratio,
    shares_of,
    splits,
)
from pipelines.analyses.signals.signal import (
    Scope,
    Signal,
    Suspects,
    fired_columns,
    search_listing,
    signal_columns,
    signal_id,
)
from pipelines.analyses.signals.watch import Production
from pipelines.analyses.wording import due_in_words, months_in_words
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL
from pipelines.progress import counted as shown

_LEAST_CLAIMS, _MOST_MODES = 40, 100  # of the modes that are searched
_MOST_CLAIMS = 20_000  # Of a mode with more, an even sample is searched.
_LEAST_USES = 6
_AGES = (0.5, 1.5)  # in years, between the broad ages
_MOST_PRODUCTS = 8  # The smaller ones are one stratum together.
_LEAST_RATIO = 1.5  # Habits of writing change by less than this all the time.
_SAME_CLAIMS = (
    1 / 3
)  # the share of a word's claims that an earlier word must have, for the two to be one signal
_SAME_SPAN = 0.6  # likewise, the share of all claims in either word's span that must be in both
_TELLING = (
    0.4  # A word selects claims for the signal if its ratio is at least this share of the first word's.
)
# Words that have taken over this share of a mode's claims are no fault, if the claims have clearly not risen.
_TAKES_OVER, _CLEAR = 0.75, 4.0
_MOST_WORDS = 8
_WORD = r"[^\W_]+(?:['\u2019-][^\W_]+)*"


@dataclass(frozen=True, eq=False)
class Worded:
    signal: Signal
    excess: Mapping[int, Floats]  # by product: for each of its claims, the share that the problem explains


@dataclass(frozen=True, eq=False)
class _Rise:
    """A word in the span of months in which it stands out most."""

    word: str
    by_production: bool
    first: int
    last: int
    log_odds: Floats  # for each look
    split: Split
    within: Bools  # for each claim of the mode's sample: whether it is in the span
    claims: Bools  # and whether it also has the word

    @property
    def factor(self) -> float:
        return float(ratio(self.split.observed, self.split.expected)[0])


def words_in(texts: pl.Series, left_out: Sequence[str]) -> pl.DataFrame:
    """Each `word` and pair of neighbouring words in lower case, once for each `row` that has it."""
    word = pl.col("word")
    words = (
        texts.str.to_lowercase().str.extract_all(_WORD).to_frame("word").with_row_index("row").explode("word")
    )
    kept = word.str.contains(r"[^\W\d]") & (word.str.len_chars() > 1) & ~word.is_in(left_out)
    words = words.with_columns(pl.when(kept).then(word))
    pairs = words.with_columns(
        pl.when(pl.col("row") == pl.col("row").shift(-1)).then(word + " " + word.shift(-1)).alias("word")
    )
    return pl.concat([words, pairs]).drop_nulls().unique()


class TextSearch:
    def __init__(
        self,
        fleet: Fleet,
        book: Book,
        productions: Sequence[Production],
        levels: Levels,
        tolerated: float,
        first_names: Mapping[str, str],
    ) -> None:
        self.fleet, self.book, self.levels, self.first_names = fleet, book, levels, first_names
        self.of, self.tolerated = {each.product: each for each in productions}, max(tolerated, _LEAST_RATIO)
        self.looks = np.unique(np.concatenate([each.looks for each in productions]))

    def problems(self) -> Iterator[Worded]:
        claims = self._claims()
        by_mode = claims.drop_nulls("text").group_by("mode").len().filter(pl.col("len") >= _LEAST_CLAIMS)
        modes, sizes = by_mode.sort(-pl.col("len").cast(pl.Int64), "mode").head(_MOST_MODES)
        every = claims.filter(pl.col("mode").is_in(modes.implode()), pl.col("text").is_not_null())
        step = (pl.len() / _MOST_CLAIMS).ceil().cast(pl.Int64)
        sample = every.filter("counts").filter((pl.int_range(pl.len()) % step == 0).over("mode"))
        # A part's number in the text changes with the number, which is no news.
        numbers = pl.concat(
            [
                each.claims[name].cast(pl.String).unique()
                for each in self.fleet.products
                for name in ("mode", "booked_mode")
            ]
        )
        numbers = numbers.str.to_lowercase().str.extract_all(_WORD).explode().drop_nulls().unique()
        left_out = numbers.filter(numbers.str.contains(r"\d")).to_list()
        uses = words_in(sample["text"], left_out)
        names = uses.group_by("word").len().filter(pl.col("len") >= _LEAST_USES)["word"].sort()
        uses = uses.join(names.to_frame().with_row_index("number"), "word")
        matrix = sparse.csr_array(
            (np.ones(len(uses)), (uses["row"].to_numpy(), uses["number"].to_numpy())),
            shape=(len(sample), len(names)),
        )
        mode, by_word = sample["mode"].to_numpy(), matrix.tocsc()
        # A mode's prior weight grows with its claims, since a catch-all code is among the largest.
        for each, weight in shown(list(zip(modes, sizes / sizes.sum() / 2, strict=True)), "modes"):
            rises = sorted(
                self._rises(sample, mode == each, matrix, by_word, names, np.log(weight)),
                key=lambda x: (-x.log_odds[-1], len(x.word)),
            )
            for group in _grouped(rises):
                if problem := self._problem(each, group, every.filter(mode=each), left_out):
                    yield problem

    def _claims(self) -> pl.DataFrame:
        """Those that the tests of production count, with their texts and their months of each kind."""
        frames, year = [], self.book.triangle.calendar.ticks_per_year
        largest = sorted(self.of, key=lambda each: -len(self.of[each].claim))
        for own in self.of.values():
            rows = self.fleet.products[own.product].claims["file", "line", "age"][own.claim]
            age = np.searchsorted(_AGES, rows["age"].to_numpy() / year)
            frames.append(
                rows.drop("age").with_columns(
                    product=own.product,
                    place=own.claim,
                    mode=own.mode,
                    counts=own.count > 0,
                    built=own.batches[own.batch],
                    failed=own.looks[own.period],
                    look=np.searchsorted(self.looks, own.looks)[own.look],
                    stratum=min(largest.index(own.product), _MOST_PRODUCTS) * (len(_AGES) + 1) + age,
                )
            )
        return self.fleet.claim_ids.added_to(pl.concat(frames)).drop("unit_id", "claim_id")

    def _rises(
        self,
        sample: pl.DataFrame,
        own: Bools,
        matrix: sparse.csr_array,
        by_word: sparse.csc_array,
        names: pl.Series,
        log_prior: float,
    ) -> Iterator[_Rise]:
        rows = np.flatnonzero(own)
        uses = matrix[rows]
        words = np.flatnonzero(np.bincount(uses.indices, minlength=uses.shape[1]) >= _LEAST_USES)
        uses, strata = uses[:, words].tocoo(), (_MOST_PRODUCTS + 1) * (len(_AGES) + 1)
        every_stratum, look = sample["stratum"].to_numpy(), sample["look"].to_numpy()[rows]
        best = dict[int, _Rise]()
        for axis in ("built", "failed") if len(words) else ():
            every_month = sample[axis].to_numpy()
            months, month = np.unique(every_month[rows], return_inverse=True)
            stratum, spans = (
                every_stratum[rows],
                Spans.of(months, runs=axis == "built", shortest_step=1 + 2 * (axis == "built")),
            )
            inside, compared = spans.inside(months), (months <= spans.last[:, None]).astype(float)
            shares = shares_of(
                inside, compared, counted((len(months), strata), (month, stratum), np.ones(len(rows)))
            )
            counts = sparse.csr_array(
                (uses.data, (uses.col, (month * strata + stratum)[uses.row])),
                shape=(len(words), len(months) * strata),
            )
            priors = log_prior - np.log(len(words)) + spans.log_prior
            odds = log_evidence(Split(*splits(counts, inside, compared, shares)), self.tolerated) + priors
            for word in np.flatnonzero(odds.max(axis=1, initial=-np.inf) > self.levels.screen).tolist():
                span, has = int(odds[word].argmax()), by_word[:, [words[word]]].toarray()[:, 0] > 0
                first, last = int(spans.first[span]), int(spans.last[span])
                within, counts_here = (every_month >= first) & (every_month <= last), every_month <= last
                # A word that has risen in the other modes too is a new way of writing, up to that ratio.
                others = [
                    (has & ~own & x).sum() / max((~own & x).sum(), 1) for x in (within, counts_here & ~within)
                ]
                noise = 2 * np.sqrt((has & ~own & within).sum()) / max((~own & within).sum(), 1)
                habit = max(
                    (others[0] - noise) / max(others[1], 0.5 / max((~own & counts_here & ~within).sum(), 1)),
                    1,
                )
                split = _course(has[rows], within[rows], counts_here[rows], stratum, look, len(self.looks))
                log_odds = log_evidence(split, self.tolerated * habit) + priors[span]
                rise = _Rise(
                    names[int(words[word])],
                    axis == "built",
                    first,
                    last,
                    log_odds,
                    split.at((np.array([-1]),)),
                    within[rows],
                    (has & within)[rows],
                )
                if (
                    self.levels.first_look(log_odds) is not None
                    and log_odds[-1] > best.get(word, rise).log_odds[-1] - 1e-9
                ):
                    best[word] = rise
        yield from best.values()

    def _volume(self, mode: int, rise: _Rise) -> Split:
        """All of the mode's claims in the span against its earlier ones, at the same age."""
        sums = np.zeros((3, 1, 1))
        for own in self.of.values():
            if (chosen := own.mode == mode).any():
                exposure = own.exposure * own.on_file[-1][:, None]
                months, place, axis = (
                    (own.batches, own.batch, 1) if rise.by_production else (own.looks, own.period, 0)
                )
                compared = compared_months(np.array([rise.first]), np.array([rise.last]), months)
                inside, exposure = compared * (months >= rise.first), exposure.sum(axis=axis)
                counts = counted(exposure.shape, (place[chosen], own.age[chosen]), own.count[chosen])
                sums += splits(
                    sparse.csr_array(counts.reshape(1, -1)),
                    inside,
                    compared,
                    shares_of(inside, compared, exposure),
                )
        return Split(*sums[:, 0])

    def _problem(
        self, mode: int, rises: Sequence[_Rise], claims: pl.DataFrame, left_out: Sequence[str]
    ) -> Worded | None:
        """None where the words have only taken the place of others, as when a new system writes the texts."""
        lead, triangle = rises[0], self.book.triangle
        telling = [each.word for each in rises if each.factor >= _TELLING * lead.factor]
        has = np.zeros(len(claims), dtype=bool)
        has[words_in(claims["text"], left_out).filter(pl.col("word").is_in(telling))["row"].to_numpy()] = True
        month = claims["built" if lead.by_production else "failed"].to_numpy()
        within = (month >= lead.first) & (month <= lead.last)
        observed, earlier = (has & within).sum(), month < lead.first
        expected = min(
            max((has & earlier).sum(), 0.5) * (within & ~has).sum() / max((earlier & ~has).sum(), 1),
            observed / _LEAST_RATIO,
        )
        new_share = (observed - expected) / within.sum()
        no_rise = log_likelihood_ratio(self._volume(mode, lead), 1 / max(1 - new_share, 0.05))[0] < -_CLEAR
        if no_rise and new_share > _TAKES_OVER:
            return None
        size, scopes, excess = Comparison(float(observed), float(expected)), [], {}
        for (product,), rows in claims.filter(has & within).group_by("product", maintain_order=True):
            own, places = self.of[product], rows["place"].to_numpy()
            batches = (own.batches >= lead.first) & (own.batches <= lead.last) | (not lead.by_production)
            periods = own.usual_periods(np.unique(own.row[own.mode == mode]))
            periods &= (own.periods >= lead.first) | lead.by_production
            scopes.append(Scope(product, own.modes == mode, batches, periods, places))
            excess[product] = np.zeros(own.claims)
            excess[product][places] = 1 - expected / observed
        # A pair of words that only repeats single ones adds nothing to the list.
        words = [
            each for each in telling if not any(part != each and part in telling for part in each.split())
        ][:_MOST_WORDS]
        months = tuple(triangle.calendar.first_days(np.array([lead.first, lead.last])).tolist())
        made = triangle.products[scopes[0].product].made
        when = (
            f"on units {made} {months_in_words(*months)}"
            if lead.by_production
            else f"for failures since {months[0]:%B %Y}"
        )
        description = (
            f"The texts of {observed:,} claims {when} say {' or '.join(map(repr, words[:3]))}, where earlier "
            f"claims would give {due_in_words(expected)}."
        )
        description += (
            " The mode's claims have not risen with them, so they may only be described anew." * bool(no_rise)
        )
        label = triangle.modes[mode] if self.book.named_modes else ALL
        days, name = triangle.calendar.last_days(self.looks).tolist(), self.first_names.get(label, label)
        ids = [signal_id(ALL, name, f"text {each.word}", None) for each in rises]
        listings = {
            search_listing(x, self.levels, each.log_odds, days) for x, each in zip(ids, rises, strict=True)
        }
        products = self.fleet.product_tree.over([each.name for each in triangle.products])
        node = products.holding([each.product for each in scopes]) if self.book.named_products else 0
        columns = signal_columns(
            *("text", size, months, description),
            signal_id=ids[0],
            **fired_columns(self.levels, np.max([each.log_odds for each in rises], axis=0), days),
            production_month=months[0] if lead.by_production else None,
            p_value=float(lead.split.p_value()[0]),
            words=", ".join(words),
            product=products.labels[node],
            product_level=products.levels[node],
            mode=label,
            mode_level="mode" if self.book.named_modes else ALL,
        )
        suspects = [Suspects(months=months if lead.by_production else None)]
        return Worded(Signal(columns, scopes, suspects=suspects, listings=listings, modelled=False), excess)


def _course(has: Bools, within: Bools, compared: Bools, stratum: Ints, look: Ints, looks: int) -> Split:
    """For each look, from the claims that had been reported by then."""
    shape = looks, int(stratum.max()) + 1
    seen, uses, inside, every = (
        counted(shape, (look, stratum), each.astype(float)).cumsum(axis=0)
        for each in (has & within, has & compared, within, compared)
    )
    share = ratio(inside, every) * (inside < every)
    return Split(np.vecdot(seen, share > 0), np.vecdot(uses, share > 0), np.vecdot(uses, share))


def _grouped(rises: Sequence[_Rise]) -> list[list[_Rise]]:
    """Words that rise in the same claims, or over the same span, as synonyms do. The strongest come first."""
    groups: list[list[_Rise]] = []
    for rise in rises:
        claims = [np.any([each.claims for each in group], axis=0) for group in groups]
        shared = [
            (each & rise.claims).sum() >= _SAME_CLAIMS * min(rise.claims.sum(), each.sum()) for each in claims
        ]
        shared = [
            same or (rise.within & first).sum() >= _SAME_SPAN * (rise.within | first).sum()
            for same, first in zip(shared, (group[0].within for group in groups), strict=True)
        ]
        joined = [each for group, same in zip(groups, shared, strict=True) if same for each in group]
        groups = [group for group, same in zip(groups, shared, strict=True) if not same]
        groups.append(sorted([*joined, rise], key=rises.index))
    return sorted(groups, key=lambda group: rises.index(group[0]))
