"""Sums over only the places that hold something, and the quick forms of an exposure's errors."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.counts import Counts
from estimators.exposure import pooled
from estimators.in_service import InService, exposed_at_each_age
from estimators.places import Places
from estimators.survey_exposure import age_exposure, usage_exposure
from estimators.usage import UsageRates

POINTS = 60
ENDS = np.array([0, 7, 8, 40, POINTS])


def drawn(filled, rows=300):
    """The first row is full and huge, the second empty."""
    random = np.random.default_rng(0)
    dense = random.random((rows, POINTS)) * (random.random((rows, POINTS)) < filled)
    dense[0], dense[1] = 1e15, 0
    return dense


@pytest.mark.parametrize("filled", [0.02, 0.6])
def test_sums_are_those_of_the_whole_array_and_no_row_rounds_another(filled):
    places = Places.where(dense := drawn(filled))
    values, basis = places.take(dense), np.random.default_rng(1).random((POINTS, 5))

    np.testing.assert_array_equal(places.so_far(values), places.take(dense.cumsum(axis=1)))
    sums = np.column_stack([dense[:, :end].sum(axis=1) for end in ENDS])
    np.testing.assert_allclose(places.running_sums(values, ENDS), sums, rtol=1e-13)
    squares = np.column_stack([((dense[:, :end] @ basis[:end]) ** 2).sum(axis=1) for end in ENDS])
    np.testing.assert_allclose(places.running_squares(values, basis, ENDS), squares, rtol=1e-13)


def test_counts_are_added_selected_and_cut_like_arrays():
    first, second, rows = drawn(0.02), drawn(0.1)[::-1], np.array([5, 1, 299, 5])
    counts = Counts.summed([Counts.from_dense(first), Counts.from_dense(second)])
    part = counts.select(rows).of_points(slice(3, 50))

    np.testing.assert_array_equal(part.places.dense(part.claims), (first + second)[rows, 3:50])


def test_the_work_does_not_grow_with_the_empty_places():
    """As a whole array, this would take 80 GB."""
    places, place = Places.of(np.array([99_999, 7, 7]), np.array([3, 99_999, 99_999]), 100_000, 100_000)
    sums = places.running_sums(np.bincount(place).astype(float), np.array([4, 100_000]))

    assert sums[[7, 99_999]].tolist() == [[0, 2], [1, 1]]


@pytest.mark.parametrize("scale", ["age", "usage"])
@pytest.mark.parametrize("often", [False, True])
@pytest.mark.parametrize("surveys", [1, 3, 9])
def test_a_pools_variance_is_the_sum_over_surveys_of_the_spread_of_their_respondents(scale, often, surveys):
    """Nine products, with two usage limits, share so many surveys. Each has a lag of its own."""
    random, edges = np.random.default_rng(2), np.linspace(0, 40, POINTS + 1)
    rates = np.sort(random.lognormal(0, 0.6, (surveys, 50)))
    parts, by_respondent, lags = [], np.zeros((surveys, 50, POINTS)), []
    for number in range(9):
        units, limit = random.integers(1, 30, (1, POINTS)).astype(float), (30.0, 40.0)[number % 2]
        shifts = {f"lag {number}": random.normal(size=(3, POINTS))}
        service = InService(units.sum(axis=1), exposed_at_each_age(units, np.ones(POINTS)), shifts)

        def exposure(usage, service=service, limit=limit):
            if scale == "age":
                return age_exposure(service, usage, limit)
            return usage_exposure(service, usage, limit, edges)

        own = rates[number % surveys]
        parts.append(exposure(UsageRates.surveyed(f"survey {number % surveys}", own)))
        alone = [exposure(UsageRates.surveyed("one", np.array([rate, rate]))).total for rate in own]
        by_respondent[number % surveys] += alone
        lags.append(parts[-1].noise[1].draws())
    pool, weights = replace(pooled(parts), used_often=often), drawn(0.05, rows=20)[1:]

    def expected(weights):
        survey = sum(np.cov(weights @ each.T) / 50 for each in by_respondent)
        return survey, (timing := weights @ np.hstack(lags)) @ timing.T

    found = np.array(pool.variances(weights, ENDS))
    for index, end in enumerate(ENDS):
        variances = [np.diag(each) for each in expected(weights * (np.arange(POINTS) < end))]
        np.testing.assert_allclose(found[..., index], variances, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(
        pool.covariance(weights[None])[0], sum(expected(weights)), rtol=1e-9, atol=1e-9
    )
