"""`Comparison`: the episodes of several policies, their summary, and the file that holds them."""

import functools
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from iddp_gym.evaluation import statistics
from iddp_gym.evaluation.results import Outcome, action_time_percentiles
from iddp_gym.evaluation.statistics import Estimate
from iddp_gym.support.storage import Format, PathLike, write_csv
from iddp_gym.support.types import Array

_FORMAT = Format("comparison", version=1)


@dataclass(frozen=True)
class Summary:
    """One policy under one condition.

    Attributes:
        difference: its mean return minus the first policy's, paired by seed.
        episode_seconds: the mean time spent choosing an episode's actions.
    """

    condition: str
    policy: str
    success: Estimate | None
    mean: Estimate
    interquartile_mean: Estimate
    difference: Estimate | None
    action_median_seconds: float | None
    action_p99_seconds: float | None
    episode_seconds: float
    errors: int


@dataclass(frozen=True)
class Comparison:
    """`episodes[condition][policy]` is a table of outcomes: training seeds by episode seeds."""

    env_id: str
    keywords: dict[str, Any]
    seeds: list[int]
    dt: float | None
    policies: list[dict[str, Any]]
    episodes: dict[str, dict[str, list[list[Outcome]]]]
    versions: dict[str, str]

    def returns(self, policy: str, condition: str = "nominal") -> Array:
        return np.array(
            [[e.episode_return for e in row] for row in self.episodes[condition][policy]]
        )

    @functools.cached_property
    def summaries(self) -> list[Summary]:
        return [
            self._summarize(c, policy)
            for c, policies in self.episodes.items()
            for policy in policies
        ]

    def _summarize(self, condition: str, policy: str) -> Summary:
        table, returns = self.episodes[condition][policy], self.returns(policy, condition)
        outcomes = [outcome for row in table for outcome in row]
        first = self.policies[0]["label"]
        judged = any(row["success"] is not None and not row["error"] for row in self.rows)
        successes = np.array([[bool(e.success) for e in row] for row in table], float)
        median, p99 = action_time_percentiles(outcomes, (50, 99))
        return Summary(
            condition,
            policy,
            statistics.rate(successes) if judged else None,
            statistics.mean(returns),
            statistics.interquartile_mean(returns),
            None
            if policy == first
            else statistics.paired_difference(returns, self.returns(first, condition)),
            median,
            p99,
            float(np.mean([outcome.policy_seconds for outcome in outcomes])),
            sum(outcome.error is not None for outcome in outcomes),
        )

    @functools.cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One flat record for each episode."""
        return [
            {"condition": condition, "policy": policy, "member": member, "seed": e.seed}
            | {"return": e.episode_return, "success": e.success, "steps": e.steps}
            | {"policy_seconds": e.policy_seconds, "error": e.error}
            for condition, policies in self.episodes.items()
            for policy, table in policies.items()
            for member, row in enumerate(table)
            for e in row
        ]

    def save_csv(self, path: PathLike) -> None:
        write_csv(path, self.rows)

    def save(self, path: PathLike) -> None:
        """Versioned JSON. An estimate is [value, low, high]."""
        _FORMAT.write_json(path, {"summaries": [asdict(s) for s in self.summaries]} | asdict(self))

    @classmethod
    def load(cls, path: PathLike) -> "Comparison":
        with _FORMAT.read_json(path) as content:
            episodes = {
                condition: {
                    name: [[Outcome(**e) for e in row] for row in table]
                    for name, table in policies.items()
                }
                for condition, policies in content["episodes"].items()
            }
            plain = ("env_id", "keywords", "seeds", "dt", "policies", "versions")
            return cls(episodes=episodes, **{name: content[name] for name in plain})
