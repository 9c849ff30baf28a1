"""`Comparison`: the episodes of several policies, their summary, and the file that holds them."""

import functools
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from iddp_gym.evaluation import statistics
from iddp_gym.evaluation.results import Outcome, action_time_percentiles, late_share
from iddp_gym.evaluation.statistics import Estimate
from iddp_gym.support.storage import Format, PathLike, write_csv, write_text
from iddp_gym.support.types import Array

TOLD = " (told)"  # ends the label of a planner that knows a condition's noise and delay
_FORMAT = Format("comparison", version=2)
_PLAIN = ("env_id", "keywords", "seeds", "dt", "policies", "versions", "reused")


@dataclass(frozen=True)
class Summary:
    """One policy under one condition.

    Attributes:
        mean, interquartile_mean: of its scores; None if every episode had an error.
        difference: its mean return minus the first policy's, paired by seed.
        episode_seconds: the mean time spent choosing an episode's actions.
        missed_periods: the share of the environment's steps that would have had no new action.
        roughness: the mean of its episodes'.
    """

    condition: str
    policy: str
    success: Estimate | None
    mean: Estimate | None
    interquartile_mean: Estimate | None
    difference: Estimate | None
    action_median_seconds: float | None
    action_p99_seconds: float | None
    episode_seconds: float
    errors: int
    missed_periods: float | None
    roughness: float | None


@dataclass(frozen=True)
class Comparison:
    """`episodes[condition][policy]` is a table of outcomes: training seeds by episode seeds.

    `reused` counts those that came from an earlier run.
    """

    env_id: str
    keywords: dict[str, Any]
    seeds: list[int]
    dt: float | None
    policies: list[dict[str, Any]]
    episodes: dict[str, dict[str, list[list[Outcome]]]]
    versions: dict[str, str]
    reused: int = field(default=0, compare=False)

    def returns(self, policy: str, condition: str = "nominal") -> Array:
        return np.array(
            [[e.episode_return for e in row] for row in self.episodes[condition][policy]]
        )

    def scores(self, policy: str, condition: str = "nominal") -> Array:
        """The returns as the statistics count them, so that no policy gains by an error.

        An episode with an error counts as the worst one that any policy played without one under
        this condition, or as its own return if that is lower and finite.
        """
        failed = np.array(
            [[bool(e.error) for e in row] for row in self.episodes[condition][policy]]
        )
        returns, worst = self.returns(policy, condition), self._worst_returns[condition]
        return np.where(failed & ((returns > worst) | np.isinf(returns)), worst, returns)

    @functools.cached_property
    def _worst_returns(self) -> dict[str, float]:
        return {
            condition: min(
                (r["return"] for r in self.rows if r["condition"] == condition and not r["error"]),
                default=-np.inf,
            )
            for condition in self.episodes
        }

    @functools.cached_property
    def judged(self) -> bool:
        """Whether the environment has a rule for success."""
        return any(row["success"] is not None and not row["error"] for row in self.rows)

    @functools.cached_property
    def summaries(self) -> list[Summary]:
        return [
            self._summarize(c, policy)
            for c, policies in self.episodes.items()
            for policy in policies
        ]

    def _summarize(self, condition: str, policy: str) -> Summary:
        table, first = self.episodes[condition][policy], self.policies[0]["label"]
        outcomes = [outcome for row in table for outcome in row]
        successes = np.array([[bool(e.success) for e in row] for row in table], float)
        scores, scored = self.scores(policy, condition), self._has_score(policy, condition)
        paired = scored and policy != first and self._has_score(first, condition)
        median, p99 = action_time_percentiles(outcomes, (50, 99))
        roughness = [outcome.roughness for outcome in outcomes if outcome.roughness is not None]
        return Summary(
            condition,
            policy,
            statistics.rate(successes) if self.judged else None,
            statistics.mean(scores) if scored else None,
            statistics.interquartile_mean(scores) if scored else None,
            statistics.paired_difference(scores, self.scores(first, condition)) if paired else None,
            median,
            p99,
            float(np.mean([outcome.policy_seconds for outcome in outcomes])),
            sum(outcome.error is not None for outcome in outcomes),
            late_share(outcomes, self.dt) if self.dt else None,
            float(np.mean(roughness)) if roughness else None,
        )

    def _has_score(self, policy: str, condition: str) -> bool:
        return not all(e.error for row in self.episodes[condition][policy] for e in row)

    @functools.cached_property
    def rows(self) -> list[dict[str, Any]]:
        """One flat record for each episode."""
        return [
            {"condition": condition, "policy": policy, "member": member, "seed": e.seed}
            | {"return": e.episode_return, "success": e.success, "steps": e.steps}
            | {"policy_seconds": e.policy_seconds, "error": e.error, "roughness": e.roughness}
            for condition, policies in self.episodes.items()
            for policy, table in policies.items()
            for member, row in enumerate(table)
            for e in row
        ]

    def save_csv(self, path: PathLike) -> None:
        write_csv(path, self.rows)

    def save(self, path: PathLike) -> None:
        """Versioned JSON. An estimate is [value, low, high]."""
        write_text(path, self.json_text())

    def json_text(self) -> str:
        episodes = _map_episodes(self.episodes, Outcome.plain)
        # A keyword of the environment may be anything, an infinite bound included.
        keywords = {name: _storable(value) for name, value in self.keywords.items()}
        content = {name: getattr(self, name) for name in _PLAIN} | {"keywords": keywords}
        summaries = [asdict(summary) for summary in self.summaries]
        return _FORMAT.json_text({"summaries": summaries} | content | {"episodes": episodes})

    @classmethod
    def load(cls, path: PathLike) -> "Comparison":
        with _FORMAT.read_json(path) as content:
            content.setdefault("reused", 0)  # version 1 has no count
            episodes = _map_episodes(content["episodes"], Outcome.from_plain)
            return cls(episodes=episodes, **{name: content[name] for name in _PLAIN})


def _map_episodes(episodes: dict[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    return {
        condition: {name: [list(map(convert, row)) for row in table] for name, table in by.items()}
        for condition, by in episodes.items()
    }


def _storable(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        return repr(value)
