"""Timing and reporting for the benchmarks. Run them with nothing else on the machine."""

import time
from collections.abc import Callable

import numpy as np

Row = tuple[str, float, float, float]  # work, our seconds, the peer's seconds, the target ratio


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def interleaved(*sides: Callable[[], float], rounds: int = 9) -> list[float]:
    """The median of the seconds that each side reports, taking turns after one round to warm up."""
    times = [[side() for side in sides] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0).tolist()


def timed(work: Callable[[], object], per: float = 1.0) -> Callable[[], float]:
    return lambda: seconds_of(work) / per


def require_agreement(what: str, ours: object, theirs: object, tolerance: float) -> None:
    error = np.abs(np.subtract(ours, theirs)).max() / np.abs(theirs).max()
    if not error < tolerance:
        raise SystemExit(f"{what}: the two sides differ by {error:.2g}, so timing them is void")
