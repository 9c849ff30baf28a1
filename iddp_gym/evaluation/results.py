"""The outcome of evaluating a policy."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iddp_gym.evaluation.playing import Trace
from iddp_gym.support.storage import Format, PathLike
from iddp_gym.support.types import Array

_FORMAT = Format("evaluation", version=1)
_BINS_PER_DECADE = 100


@dataclass(frozen=True)
class Outcome:
    """One episode.

    Attributes:
        policy_seconds: the time spent choosing actions.
        action_times: their histogram, as [bin, count]; bin b is 10^(b / 100) seconds.
    """

    seed: int
    episode_return: float
    success: bool | None
    steps: int
    error: str | None
    policy_seconds: float
    action_times: list[list[int]]

    @classmethod
    def of(cls, seed: int, trace: Trace) -> "Outcome":
        bins = np.rint(_BINS_PER_DECADE * np.log10(np.maximum(trace.action_seconds, 1e-9)))
        histogram = np.column_stack(np.unique(bins.astype(int), return_counts=True)).tolist()
        total, seconds = float(np.sum(trace.rewards)), float(np.sum(trace.action_seconds))
        success = None if trace.success is None else bool(trace.success)
        return cls(seed, total, success, len(trace.rewards), trace.error, seconds, histogram)


@dataclass(frozen=True)
class Results:
    """One policy's episodes, in the order of their seeds."""

    episodes: list[Outcome]

    @property
    def seeds(self) -> list[int]:
        return [episode.seed for episode in self.episodes]

    @property
    def returns(self) -> Array:
        return np.array([episode.episode_return for episode in self.episodes])

    @property
    def successes(self) -> NDArray[np.bool_]:
        """All False if the environment has no success rule."""
        return np.array([bool(episode.success) for episode in self.episodes])

    @property
    def errors(self) -> list[str | None]:
        """Why the policy failed, for each episode in which it raised or gave a bad action."""
        return [episode.error for episode in self.episodes]

    def __repr__(self) -> str:
        counts = f"{len(self.episodes)} episodes, {self.successes.sum()} successes"
        errors = sum(error is not None for error in self.errors)
        return f"Results({counts}, {errors} errors, mean return {self.returns.mean():.6g})"

    def save(self, path: PathLike) -> None:
        _FORMAT.write_json(path, asdict(self))

    @classmethod
    def load(cls, path: PathLike) -> "Results":
        with _FORMAT.read_json(path) as content:
            return cls([Outcome(**episode) for episode in content["episodes"]])


def action_time_percentiles(episodes: Iterable[Outcome], percents: Any) -> list[float | None]:
    """In seconds, over all the episodes' actions together, to about 1%."""
    counts: Counter[int] = Counter()
    for episode in episodes:
        counts.update({pair[0]: pair[1] for pair in episode.action_times})
    if not counts:
        return [None] * len(percents)
    bins = np.percentile(
        list(counts), percents, weights=list(counts.values()), method="inverted_cdf"
    )
    return (10.0 ** (bins / _BINS_PER_DECADE)).tolist()
