"""Estimates and 95% intervals from a table of scores, training seeds by episodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from iddp_gym.support.types import Array

_RESAMPLES = 5000


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def mean(scores: Array) -> Estimate:
    return _bootstrap(lambda table: table.mean(axis=-1), scores)


def interquartile_mean(scores: Array) -> Estimate:
    return _bootstrap(lambda table: stats.trim_mean(table, 0.25, axis=-1), scores)


def paired_difference(scores: Array, others: Array) -> Estimate:
    """Of the means. Both tables have the same episodes, and are resampled on the same ones."""
    return _bootstrap(
        lambda first, second: first.mean(axis=-1) - second.mean(axis=-1), scores, others
    )


def rate(successes: Array) -> Estimate:
    """Never narrower than Wilson's interval, since resampling sees no doubt in all or none."""
    resampled, episodes = mean(successes), successes.shape[1]
    wilson = stats.binomtest(round(resampled.value * episodes), episodes).proportion_ci(
        method="wilson"
    )
    return Estimate(
        resampled.value,
        min(resampled.low, float(wilson.low)),
        max(resampled.high, float(wilson.high)),
    )


def _bootstrap(statistic: Callable[..., Array], *tables: Array) -> Estimate:
    """Percentile intervals. The tables share resampled episodes, but not training seeds."""
    rng, episodes = np.random.default_rng(0), tables[0].shape[1]
    batch = max(1, min(_RESAMPLES, 2_000_000 // max(table.size for table in tables)))
    draws = []
    for _ in range(-(-_RESAMPLES // batch)):
        columns = rng.integers(episodes, size=(batch, 1, episodes))
        rows = [rng.integers(len(table), size=(batch, len(table), 1)) for table in tables]
        draws.append(
            statistic(
                *(t[r, columns].reshape(batch, -1) for t, r in zip(tables, rows, strict=True))
            )
        )
    value = float(statistic(*(table.ravel() for table in tables)))
    low, high = np.percentile(np.concatenate(draws), (2.5, 97.5)).tolist()
    return Estimate(value, min(low, value), max(high, value))
