import numpy as np
import pytest

from estimators.signals.replay import Events, Flag, History, Limits, replay, spent_share
from estimators.signals.shapes import shapes_of

MONTHS = np.arange(16)
EXPOSURE = 1.0 * (MONTHS[None, :, None] - MONTHS[:, None, None] == MONTHS)
LIMITS = Limits(0.05, 0.5, 1.1)


def history(rates, seed, rows=1, looks=16):
    """Half of the claims are reported a month late."""
    counts = np.random.default_rng(seed).poisson(EXPOSURE * rates / 2, (2, rows, *EXPOSURE.shape))
    late, row, batch, month, age = np.nonzero(counts)
    order = np.argsort(month + late, kind="stable")[: (month + late < looks).sum()]
    columns = row, batch, month, age, month + late, 1.0 * counts[counts > 0]
    events = Events(*(each[order] for each in columns))
    return History(EXPOSURE[None, :, :looks], np.zeros(rows, dtype=int), MONTHS, events)


def test_the_shares_spent_never_pass_the_whole():
    assert 0.999 < spent_share(np.arange(1, 100_000), 24).sum() < 1


def test_the_share_on_file_comes_from_the_lags_seen():
    assert history(500, 0).reported[10, 8:12] == pytest.approx([1, 1, 0.5, 0], abs=0.02)


def test_later_claims_do_not_change_when_an_alert_fired():
    rates = 8 * np.where(MONTHS == 8, 3.0, 1)[:, None, None]

    def fired(looks):
        flags = replay(history(rates, 1, looks=looks), LIMITS)
        return [(each.batch, min(each.alerted)) for each in flags if each.alerted and each.kind == "batch"]

    ((batch, look),) = fired(16)
    assert batch == 8
    assert fired(look + 1) == [(8, look)]
    assert fired(look) == []


def test_a_gross_second_batch_needs_no_calendar_to_compare_with():
    flags = replay(history(20 * np.where(MONTHS == 1, 12.0, 1)[:, None, None], 1, looks=3), LIMITS)
    assert [each.batch for each in flags if each.alerted] == [1]


@pytest.mark.parametrize("summer", [1, 3])
def test_false_signals_stay_within_their_rates_with_no_excess_tolerated(summer):
    rates, runs = 10 * np.where(MONTHS % 12 > 8, summer, 1)[:, None], 30
    flags = [replay(history(rates, seed, rows=4), Limits(0.3, 2.0, 1.0)) for seed in range(runs)]
    assert sum(any(each.alerted for each in run) for run in flags) <= 0.3 * runs
    assert 0 < sum(map(len, flags)) <= 2.0 * runs * len(MONTHS) / 12


def flag(kind, batch):
    return Flag(0, kind, batch, 15, watched={15})


@pytest.mark.parametrize(
    ("factors", "flags", "shapes"),
    [
        ({6: 3, 7: 2.5}, [("batch", 6), ("batch", 7), ("step", 6)], [("batch", 6, 7)]),
        ({3: 3, 11: 2}, [("batch", 3), ("batch", 11)], [("batch", 3, 3), ("batch", 11, 11)]),
        (dict.fromkeys(range(9, 16), 2), [("batch", 10), ("drift", 0)], [("step", 9, 15)]),
        ({each: 1.05**each for each in MONTHS}, [("step", 8), ("batch", 14)], [("drift", 0, 15)]),
        (
            dict.fromkeys(range(5, 16), 2) | {12: 5},
            [("step", 5), ("batch", 12)],
            [("step", 5, 15), ("batch", 12, 12)],
        ),
    ],
)
def test_flags_join_into_the_shape_that_made_them(factors, flags, shapes):
    due, flags = np.full(16, 100.0), [flag(*each) for each in flags]
    observed = due * [factors.get(each, 1) for each in MONTHS]
    found = shapes_of(observed, due, MONTHS / 12, flags, 15)
    assert sorted((each.kind, each.first, each.last) for each in found) == sorted(shapes)
    assert sum(len(each.flags) for each in found) == len(flags)


@pytest.mark.parametrize(("later", "listed"), [(35, False), (62, True)])
def test_a_watch_that_has_faded_comes_back_only_on_a_new_watchs_evidence(later, listed):
    """Batch 8 has too many claims in its first month, none in the next two, and then many again."""
    counts = 10 * EXPOSURE
    counts[8, [8, 9, 10, 11], [0, 1, 2, 3]] = 22, 0, 0, later
    month, batch, age = np.nonzero(counts[:, :12].transpose(1, 0, 2))
    events = Events(0 * month, batch, month, age, month, counts[batch, month, age])
    flags = replay(History(EXPOSURE[None, :, :12], np.zeros(1, dtype=int), MONTHS, events), LIMITS)
    (found,) = (each for each in flags if (each.kind, each.batch) == ("batch", 8))
    assert (found.first_look, 11 in found.watched) == (8, listed)
