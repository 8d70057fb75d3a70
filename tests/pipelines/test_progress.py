"""Slow items are worked on side by side."""

from threading import Barrier, Event

import pytest

from pipelines import progress
from pipelines.progress import Stopped, counted_map, stopped_by


@pytest.fixture(autouse=True)
def every_item_is_slow(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_WORTH_A_THREAD", -1)


def test_the_items_after_a_slow_one_run_together_and_keep_their_order():
    both = Barrier(2, timeout=60)

    def work(item):
        if item:
            both.wait()
        return 10 * item

    with stopped_by(Event(), threads=2):
        assert counted_map(work, range(5), "items") == [0, 10, 20, 30, 40]


def test_a_stop_ends_the_map():
    stop = Event()

    with stopped_by(stop, threads=2), pytest.raises(Stopped):
        counted_map(lambda item: item == 2 and stop.set(), range(5), "items")
