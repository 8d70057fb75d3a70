"""Problems that no one product and mode shows whole: of a shared part, a node of a hierarchy, or a lot.

A suspect is a node of the products, a node of the modes and a set of units: some months of production, or a
value of a factor that was built in for a short time only. Each claim is compared within its own product.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio, totals
from estimators.rates.effects import Comparison
from estimators.signals.causes import rate_ratio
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
from pipelines.analyses.factors.strata import Factors
from pipelines.analyses.signals.lots import Lots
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
from pipelines.labels import ALL, folded
from pipelines.progress import counted as shown

_LEAST_CLAIMS, _MOST_NODES = 8, 2_000  # of the nodes of the modes that are searched
_ENOUGH_CLAIMS = 100  # A node's prior weight grows with its claims, up to so many.
_ALL_PRODUCTS = 0.7  # the prior chance that a problem is in all products that have the mode
_MOST_SUSPECTS = 200  # So many of the likeliest are followed back over the earlier looks.
# As in `replay.py`: the comparison in the same month gets an allowance, and a gross excess needs none.
_SECOND_ALLOWANCE, _STRONGEST_SEASON = np.log(10), 6.0
_CLEAR = 2.5  # the log likelihood ratio that shows a member of a node to have the problem, or not to have it
_MOVING_MONTHS = 2  # by which the first month of a problem may move as claims come in


@dataclass(frozen=True)
class _Suspect:
    products: int  # node
    modes: int  # node
    units: int  # among the spans, and then the lots
    log_prior: float


@dataclass(frozen=True, eq=False)
class _Tested:
    """A suspect's course over the looks, and for each product the claims that it was judged on."""

    suspect: _Suspect
    log_odds: Floats
    # By product: those places among its `Production` claims, and the fields of `Split` for each, (3, claims).
    claims: Mapping[int, tuple[Ints, Floats]]
    spared: frozenset[int] = frozenset()  # the products whose claims speak against it

    def split(self) -> Split:
        return Split(
            *sum((each.sum(axis=1, keepdims=True) for _, each in self.claims.values()), np.zeros((3, 1)))
        )


@dataclass(frozen=True, eq=False)
class Shared:
    signal: Signal
    excess: Mapping[int, Floats]  # by product: for each of its claims, the share that the problem explains
    # Whether it is a span of one product's mode, which is for that product's own tests to raise.
    is_single: bool


class SharedSearch:
    def __init__(
        self,
        fleet: Fleet,
        book: Book,
        factors: Factors,
        productions: Sequence[Production],
        levels: Levels,
        tolerated: float,
        first_names: Mapping[str, str],
    ) -> None:
        self.book, self.levels, self.tolerated, self.first_names = book, levels, tolerated, first_names
        self.confidence = fleet.settings.analysis.confidence
        self.of = {each.product: each for each in productions}
        self.products = fleet.product_tree.over([each.name for each in book.triangle.products])
        self.modes = fleet.mode_tree.over(book.triangle.modes)
        self.months = np.unique(np.concatenate([each.batches for each in productions]))
        self.looks = np.unique(np.concatenate([each.looks for each in productions]))
        self.spans, self.lots = Spans.of(self.months), Lots.of(fleet, factors, self.months)
        self.first, self.last = (
            np.append(self.spans.first, self.lots.first),
            np.append(self.spans.last, self.lots.last),
        )
        # Claims that a problem has explained count for less in the search for the next.
        self.weights = {each.product: each.count.astype(float) for each in productions}

    def problems(self) -> Iterator[Shared]:
        if len(self.of) == 1 and not len(self.lots.first) and len(self.modes.nodes_of_leaf) == 2:
            return
        tested, days = (
            self._passing(self._screened()),
            self.book.triangle.calendar.last_days(self.looks).tolist(),
        )
        while tested:
            best = max(tested, key=lambda each: each.log_odds[-1])
            found = self._problem(self._narrowed(best))
            for product, excess in found.excess.items():
                self.weights[product] *= 1 - excess[self.of[product].claim]
            left = self._passing([each.suspect for each in tested if each is not best])
            explained = [each for each in tested if each.suspect not in {x.suspect for x in left}]
            # A problem has fired as soon as any suspect that it explains has.
            log_odds = np.max([each.log_odds for each in explained], axis=0)
            found.signal.columns |= fired_columns(self.levels, log_odds, days)
            found.signal.listings = {search_listing(found.signal.id, self.levels, log_odds, days)}
            found.signal.aliases |= {name for each in explained for name in self._ids(each.suspect)}
            tested = left
            yield found

    def _inside(self, production: Production, units: Ints) -> Floats:
        """(those sets of units, batches): each one's share of the product's exposure."""
        spans, lots = units[units < len(self.spans.first)], units[units >= len(self.spans.first)]
        shares = self.lots.shares(production.product, lots - len(self.spans.first), production.batches)
        return np.vstack([self.spans.inside(production.batches)[spans], shares])

    def _screened(self) -> list[_Suspect]:
        """The suspects that are promising at the last look, when compared at the same age."""
        claims = self.modes.sums(
            np.sum([totals(x.mode, x.count, len(self.book.triangle.modes)) for x in self.of.values()], axis=0)
        )
        nodes = np.flatnonzero((claims >= _LEAST_CLAIMS) & self.modes.distinct)
        nodes = np.sort(nodes[np.argsort(-claims[nodes], kind="stable")[:_MOST_NODES]])
        weights, depth = np.minimum(claims[nodes], _ENOUGH_CLAIMS), self.products.nodes_of_leaf
        of_modes, spans = np.log(weights / max(weights.sum(), 1)), len(self.spans.first)
        of_units = np.append(
            self.spans.log_prior, np.full(len(self.lots.first), -np.log(max(len(self.lots.first), 1)))
        )
        of_units -= np.log(1 + bool(len(self.lots.first)))
        searched, found = self.products.distinct, []

        def note(node: int, rows: Ints, units: Ints, sums: Floats) -> None:
            share = (
                (1 - _ALL_PRODUCTS) / (searched.sum() - 1)
                if node
                else _ALL_PRODUCTS
                if searched[1:].any()
                else 1
            )
            priors = np.log(share) + of_modes[rows, None] + of_units[units]
            odds = log_evidence(Split(*sums), self.tolerated) + priors
            # Only a node's best spans and lots go on, so that one problem does not crowd out others.
            for kind, most in ((units < spans, 2), (units >= spans, 3)):
                for row in np.flatnonzero((odds[:, kind] > self.levels.screen).any(axis=1)):
                    for at in np.flatnonzero(kind)[np.argsort(-odds[row, kind])[:most]]:
                        found.append(
                            (
                                odds[row, at],
                                _Suspect(node, int(nodes[rows[row]]), int(units[at]), priors[row, at]),
                            )
                        )

        # In this order each node's products are adjacent, so that only one node of a level is being summed.
        order = sorted(self.of, key=lambda each: depth[:, each].tolist()) if len(nodes) else []
        sums, members = dict[int, Floats](), self.modes.matrix[nodes].tocsc()
        for product, following in zip(shown(order, "products"), [*order[1:], None], strict=False):
            rows, units, own = self._sums(self.of[product], members, nodes)
            if searched[depth[-1, product]]:
                note(int(depth[-1, product]), rows, units, own)
            for node in depth[:-1, product][searched[depth[:-1, product]]].tolist():
                sums.setdefault(node, np.zeros((3, len(nodes), len(of_units))))[:, rows[:, None], units] += (
                    own
                )
                if following is None or node not in depth[:, following]:
                    note(node, np.arange(len(nodes)), np.arange(len(of_units)), sums.pop(node))
        found = sorted((each for each in found if each[0] > self.levels.screen), key=lambda each: -each[0])
        return [suspect for _, suspect in found[:_MOST_SUSPECTS]]

    def _sums(self, own: Production, members: sparse.csc_array, nodes: Ints) -> tuple[Ints, Ints, Floats]:
        """The product's places among the `nodes`, its sets of units, and each pair's fields of `Split`."""
        spans, ages, every = len(self.spans.first), own.exposure.shape[2], np.arange(len(own.mode))
        lots = self.lots.of_product(own.product)
        units = np.append(np.arange(spans), spans + lots)
        inside, compared = (
            self._inside(own, units),
            compared_months(self.first[units], self.last[units], own.batches),
        )
        shares = shares_of(inside, compared, own.on_file[-1] @ own.exposure)
        rows = np.unique(members[:, np.unique(own.mode)].indices)

        def by_node(claims: Ints, column: Ints, columns: int) -> sparse.csr_array:
            counts = sparse.csr_array(
                (own.count[claims], (own.mode[claims], column)), shape=(members.shape[1], columns)
            )
            return members.tocsr()[rows] @ counts

        sums = splits(
            by_node(every, own.batch * ages + own.age, len(own.batches) * ages), inside, compared, shares
        )
        if len(lots):
            claims, lot = self.lots.of_claims(own.product, own.claim)
            at = spans + np.searchsorted(lots, lot)
            counts = compared[at, own.batch[claims]] * shares[at, own.age[claims]] > 0
            sums[0, :, spans:] = by_node(claims[counts], at[counts] - spans, len(lots)).toarray()
        return rows, units, sums / np.where(self.modes.sizes[nodes[rows]] > 1, own.clustering, 1)[:, None]

    def _passing(self, suspects: Sequence[_Suspect]) -> list[_Tested]:
        tested = map(self._tested, shown(suspects, "suspects"))
        return [
            each
            for each in tested
            if self.levels.first_look(each.log_odds) is not None and each.log_odds[-1] > self.levels.screen
        ]

    def _tested(self, suspect: _Suspect) -> _Tested:
        """At the same age, with the model's seasons, and in the same month, with its curves by age."""
        sums, claims, units = np.zeros((2, 3, len(self.looks))), {}, np.array([suspect.units])
        of_modes = np.isin(np.arange(len(self.book.triangle.modes)), self.modes.leaves_of(suspect.modes))
        for own in (
            self.of[each] for each in self.products.leaves_of(suspect.products).tolist() if each in self.of
        ):
            (inside,), (compared,) = (
                self._inside(own, units),
                compared_months(self.first[units], self.last[units], own.batches),
            )
            chosen = np.flatnonzero(of_modes[own.mode] & (compared[own.batch] > 0))
            if not (len(chosen) and inside.any()):
                continue
            weight = self.weights[own.product][chosen] / (own.clustering if of_modes.sum() > 1 else 1)
            row, look, age, period = (each[chosen] for each in (own.row, own.look, own.age, own.period))
            hit = inside[own.batch[chosen]] > 0
            if suspect.units >= len(self.spans.first):
                hit = self.lots.has(own.product, own.claim[chosen], suspect.units - len(self.spans.first))
            exposure = np.tensordot(np.array([inside * compared, compared]), own.exposure, 1)
            usual = ~own.bursts[np.bincount(row).argmax(), : len(own.looks)]
            by_age, by_month = (
                ratio(*each) for each in ((own.on_file * usual) @ exposure, own.age_rates @ exposure.mT)
            )
            by_age, by_month = by_age * (by_age < 1 - 1e-6), (by_month * (by_month < 1 - 1e-6))[row, period]
            seen, every = (
                counted(by_age.shape, (look, age), weight * each).cumsum(axis=0) for each in (hit, 1)
            )
            first = [np.vecdot(seen, by_age > 0), np.vecdot(every, by_age > 0), np.vecdot(every, by_age)]
            second = [
                totals(look, weight * (by_month > 0) * each, len(own.looks)).cumsum()
                for each in (hit, 1, by_month)
            ]
            at = np.searchsorted(own.looks, self.looks, side="right") - 1
            sums += np.array([first, second])[..., at] * (at >= 0)
            share = by_age[-1, age]
            claims[own.product] = chosen, np.array([hit, share > 0, share]) * weight * (share > 0)
        first_split, second_split = (Split(*each) for each in sums)
        confirmed = np.maximum(
            log_evidence(second_split, self.tolerated) + _SECOND_ALLOWANCE,
            log_evidence(first_split, self.tolerated * _STRONGEST_SEASON),
        )
        return _Tested(
            suspect,
            np.minimum(log_evidence(first_split, self.tolerated), confirmed) + suspect.log_prior,
            claims,
        )

    def _narrowed(self, tested: _Tested) -> _Tested:
        """A node gives way to its strongest member unless the rest have the problem too. A lot is the same in
        every product, so there a product is left out only if its claims speak against it."""
        is_lot = tested.suspect.units >= len(self.spans.first)
        for tree, name in ((self.modes, "modes"), (self.products, "products"))[: 2 - is_lot]:
            while len(children := np.flatnonzero(tree.parents == getattr(tested.suspect, name))):
                sums = np.zeros((3, tree.nodes_of_leaf.shape[1]))
                for product, (chosen, parts) in tested.claims.items():
                    leaf = (
                        self.of[product].mode[chosen] if tree is self.modes else np.full(len(chosen), product)
                    )
                    sums += [totals(leaf, each, sums.shape[1]) for each in parts]
                sums = tree.sums(sums.T)[children].T
                best = int(log_likelihood_ratio(Split(*sums), _factor(tested.split())).argmax())
                rest = Split(*(sums.sum(axis=1) - sums[:, best])[:, None])
                if log_evidence(rest, 1.0)[0] > _CLEAR:
                    break
                tested = self._tested(replace(tested.suspect, **{name: int(children[best])}))
        factor = _factor(tested.split())
        kept = {
            product: each
            for product, each in tested.claims.items()
            if log_likelihood_ratio(Split(*each[1].sum(axis=1, keepdims=True)), factor)[0] > -_CLEAR - 1
        }
        return replace(tested, claims=kept, spared=frozenset(tested.claims.keys() - kept)) if kept else tested

    def _ids(self, suspect: _Suspect) -> list[str]:
        """The suspect's id, and then those that it would have had with a first month nearby."""
        label, lot = self.modes.labels[suspect.modes], suspect.units - len(self.spans.first)
        name = self.first_names.get(label, label)
        if lot >= 0:
            return [signal_id(ALL, name, repr(tuple(map(folded, self.lots.names[lot]))), None)]
        months = self.first[suspect.units] + np.array(
            sorted(range(-_MOVING_MONTHS, _MOVING_MONTHS + 1), key=abs)
        )
        return [
            signal_id(ALL, name, "shared", day)
            for day in self.book.triangle.calendar.first_days(months).tolist()
        ]

    def _problem(self, tested: _Tested) -> Shared:
        suspect, split, calendar = tested.suspect, tested.split(), self.book.triangle.calendar
        lot, units = suspect.units - len(self.spans.first), np.array([suspect.units])
        months = tuple(
            calendar.first_days(np.array([self.first[suspect.units], self.last[suspect.units]])).tolist()
        )
        of_modes, factor = (
            np.isin(np.arange(len(self.book.triangle.modes)), self.modes.leaves_of(suspect.modes)),
            _factor(split),
        )
        scopes, excess, observed, outside = [], {}, 0.0, np.ones(2)
        # A product that has had no such claim in those months may still have the part.
        for own in (
            self.of[each] for each in self.products.leaves_of(suspect.products).tolist() if each in self.of
        ):
            batches, among = self._inside(own, units)[0] > 0, of_modes[own.mode]
            if not (batches.any() and among.any()) or own.product in tested.spared:
                continue
            hit = among & (self.lots.has(own.product, own.claim, lot) if lot >= 0 else batches[own.batch])
            rows = np.unique(own.row[among])
            scopes.append(
                Scope(own.product, of_modes[own.modes], batches, own.usual_periods(rows), own.claim[hit])
            )
            excess[own.product] = np.zeros(own.claims)
            excess[own.product][own.claim[hit]] = 1 - 1 / factor
            observed += own.count[hit].sum()
            outside += (among & ~hit).sum(), np.count_nonzero(own.count[among & ~hit])
        products = self.products.holding([each.product for each in scopes])
        made = self.book.triangle.products[scopes[0].product].made
        lasting = lot < 0 and bool(self.spans.lasting[suspect.units])
        when = f"since {months[0]:%B %Y}" if lasting else months_in_words(*months)
        those = f"units {made} {when}" if lot < 0 else "units with {} {}".format(*self.lots.names[lot])
        size, others = Comparison(observed, observed / factor), "earlier" if lot < 0 else "other"
        those += f", in {len(scopes)} products" * (len(scopes) > 1)
        # A unit's claims of one mode count once, so only for a single mode is this a number of units.
        claimed = (
            f"{observed:,.0f} have claimed" if of_modes.sum() == 1 else f"there are {observed:,.0f} claims"
        )
        description = (
            f"Of the {those}, {claimed}, where {others} production would give {due_in_words(size.expected)}."
        )
        columns = signal_columns(
            *("step" if lasting else "batch", size, months, description),
            signal_id=self._ids(suspect)[0],
            production_month=months[0],
            p_value=float(split.p_value()[0]),
            first_fired=None,
            product=self.products.labels[products] if self.book.named_products else ALL,
            product_level=self.products.levels[products] if self.book.named_products else ALL,
            mode=self.modes.labels[suspect.modes] if self.book.named_modes else ALL,
            mode_level=self.modes.levels[suspect.modes] if self.book.named_modes else ALL,
        )
        suspects = Suspects(months=months) if lot < 0 else Suspects(*self.lots.names[lot])
        signal = Signal(columns, scopes, suspects=[suspects], aliases=set(self._ids(suspect)), modelled=False)
        signal.repeats = outside[0] / outside[1]
        if lot >= 0:
            limits = rate_ratio(
                split.observed[0],
                split.mean[0],
                (split.trials - split.observed)[0],
                (split.trials - split.mean)[0],
                self.confidence,
            )
            signal.causes = [
                {
                    "factor": suspects.factor,
                    "value": suspects.value,
                    "first_month": months[0],
                    "last_month": months[1],
                }
                | {name: columns[name] for name in ("observed", "expected")}
                | dict(zip(("ratio", "ratio_lower", "ratio_upper"), limits.tolist(), strict=True))
                | {"p_value": min(columns["p_value"] * float(np.exp(-suspect.log_prior)), 1.0)}
            ]
        is_single = lot < 0 and len(scopes) == 1 and self.modes.levels[suspect.modes] in (ALL, "mode")
        return Shared(signal, excess, is_single)


def _factor(split: Split) -> float:
    """The suspects' rate over that of the others."""
    return max(float(ratio(split.observed, split.expected)[0]), 1 + 1e-6)
