"""What the stages of one solve share: its iterations, its time and its callback."""

import math
import time
from collections.abc import Callable
from typing import Any

from iddp_gym.planners.solver.descent import Candidate, Descent
from iddp_gym.planners.solver.status import Iteration, Status
from iddp_gym.planners.solver.trajectory import Start


class Budget:
    def __init__(
        self, iterations: int, callback: Callable[[Iteration], Any] | None, seconds: float
    ) -> None:
        self.history: list[Iteration] = []
        self._iterations, self._callback, self._called_off = iterations, callback, False
        self._deadline = time.perf_counter() + seconds

    @property
    def status(self) -> Status:
        """What ends the solve, once no iteration is left."""
        if self._called_off:
            return Status.CALLBACK
        late = self.history and self._late()
        return Status.DEADLINE if late else Status.ITERATION_LIMIT

    @property
    def left(self) -> int:
        return (self._iterations - len(self.history)) * (self.status == Status.ITERATION_LIMIT)

    def record(self, iteration: Iteration) -> bool:
        """Whether the callback asks to stop."""
        self.history.append(iteration)
        self._called_off = self._callback is not None and bool(self._callback(iteration))
        return self._called_off

    def spend(
        self, descent: Descent, candidate: Candidate, start: Start, most: float = math.inf
    ) -> None:
        late = self._late if self._deadline < math.inf else None
        descent.improve(candidate, start, int(min(most, self.left)), self.record, late)
        if candidate.status.stopped:
            candidate.status = self.status

    def _late(self) -> bool:
        return time.perf_counter() >= self._deadline
