"""The records of a policy's replans."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from iddp_gym.support.types import Array

_REPLANS_KEPT = 2000


class Replan(NamedTuple):
    """The record of one replan. It `failed` if the solver could not go on from a plan short of
    an optimum. Under constraints `cost_before` and `cost_after` include their penalties.
    """

    step: int
    seconds: float
    iterations: int  # of all its candidates together
    cost_before: float
    cost_after: float
    failed: bool
    status: str = ""
    cost_by_term: Mapping[str, float] = {}
    prediction_error: float = 0.0


@dataclass
class PolicyStats:
    """What planning has cost since the last `reset`. `recent` keeps the last 2000 replans.

    Attributes:
        late_replans: those of `background` that were not ready at the time that they start from.
    """

    replans: int = 0
    iterations: int = 0
    failed_replans: int = 0
    recent: deque[Replan] = field(default_factory=lambda: deque(maxlen=_REPLANS_KEPT))
    late_replans: int = 0

    @property
    def replan_times(self) -> Array:
        """In seconds."""
        return np.array([replan.seconds for replan in self.recent])

    @property
    def prediction_error(self) -> Array:
        """For each replan, ‖x ⊖ the state that the last plan expected‖; 0 if there was none."""
        return np.array([replan.prediction_error for replan in self.recent])

    def add(self, replan: Replan) -> None:
        self.replans += 1
        self.iterations += replan.iterations
        self.failed_replans += replan.failed
        self.recent.append(replan)
