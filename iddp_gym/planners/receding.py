"""One replan of a receding horizon: the warm start, and the race against rival plans."""

import math
import time
from typing import NamedTuple

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.engine.feedback import Feedback
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.planners.noise import control_reach, held_noise
from iddp_gym.planners.problem import check_memory
from iddp_gym.planners.settings import PlannerSettings
from iddp_gym.planners.solver.descent import Candidate, Descent, Status
from iddp_gym.planners.solver.trajectory import Start, Trajectory, roll_out

# Rivals take turns in these: the pieces that they are first planned in, and the size of their noise.
_PIECES = (3, 2)
_NOISE_FACTORS = (1.0, 1.0 / 3.0, 2.0)


class Replan(NamedTuple):
    """The record of one replan. It `failed` if the solver stalled or diverged."""

    step: int
    seconds: float
    iterations: int  # of all its candidates together
    cost_before: float
    cost_after: float
    failed: bool


class Replanner:
    def __init__(self, dynamics: Dynamics, cost: BoundCost, settings: PlannerSettings) -> None:
        check_memory(dynamics, cost, settings.horizon, settings.memory_limit)
        self._dynamics, self._cost, self._settings = dynamics, cost, settings
        self._descent = Descent(
            dynamics, cost, settings.horizon, settings.method, tolerance=settings.tolerance
        )
        self._short_descents = {
            pieces: Descent(
                dynamics, cost, settings.horizon // pieces, tolerance=settings.tolerance
            )
            for pieces in _PIECES
            if pieces <= settings.horizon
        }
        self._idle = dynamics.clip(np.zeros((settings.horizon, dynamics.nu)))
        self._spread = settings.rival_noise * control_reach(dynamics)

    def replan(
        self, start: Start, old: Candidate | None, rng: np.random.Generator
    ) -> tuple[Candidate | None, Replan]:
        """The best plan from `start`, `replan_every` steps after `old`'s; None if none is feasible."""
        began, s = time.perf_counter(), self._settings
        deadline = began + (s.deadline or math.inf)
        iterations, rivals = s.iterations, s.rivals
        if old is None:
            iterations = s.first_iterations or iterations
            rivals = 2 * rivals if s.first_rivals is None else s.first_rivals

        warm = self._warm_start(start, old)
        best = self._descent.candidate(warm, old.regularization if old else 0.0)
        self._descent.improve(best, start, iterations, deadline=deadline)
        if best.cost < math.inf and old is not None:
            rivals *= bool(best.trajectory.stage_costs[-2] >= s.good_enough * s.stride)

        lead_in, field = iterations // 3, []
        for n in range(rivals):
            if time.perf_counter() < deadline:
                field.append(self._rival(n, start, rng, lead_in, deadline))
        spent = len(best.history) + lead_in * len(field)
        if field:
            winner = race(self._descent, field, start, iterations - lead_in, deadline)
            best = min(best, winner, key=_by_cost)
            self._descent.improve(best, start, 0, deadline=deadline)
            spent += sum(len(rival.history) for rival in field)

        failed = best.status in (Status.STALLED, Status.NO_DERIVATIVES, Status.DIVERGED)
        record = Replan(
            start.step, time.perf_counter() - began, spent, warm.cost, best.cost, failed
        )
        return best if best.cost < math.inf else None, record

    def _warm_start(self, start: Start, old: Candidate | None) -> Trajectory:
        """The cheaper of following the old plan with its gains and without."""
        setting = self._dynamics, self._cost, start
        if old is None:
            return roll_out(*setting, self._idle)
        shift, horizon = self._settings.replan_every, self._settings.horizon
        # Past its end, the old plan's last stretch of controls and gains holds its last state.
        rows = np.concatenate([np.arange(shift, horizon), np.arange(horizon - shift, horizon)])
        states = old.trajectory.states[np.minimum(np.arange(shift, horizon + shift), horizon)]
        controls = old.trajectory.controls[rows]
        followed = roll_out(*setting, controls, Feedback(states, controls, old.gains[rows]))
        best = min(followed, roll_out(*setting, controls), key=_by_cost)
        return best if best.cost < math.inf else roll_out(*setting, self._idle)

    def _rival(
        self, n: int, start: Start, rng: np.random.Generator, iterations: int, deadline: float
    ) -> Candidate:
        """Random controls, then planned piece by piece, each piece from the end of the one before.

        A short piece feels the final cost at once, so it finds the direct ways to the goal that a
        long plan loses in the chaos of its own guess.
        """
        s, pieces = self._settings, _PIECES[n % len(_PIECES)]
        length, at = s.horizon // pieces or s.horizon, start
        spread = self._spread * _NOISE_FACTORS[n % len(_NOISE_FACTORS)]
        controls = self._idle.copy()
        controls[:length] += held_noise(rng, length, s.rival_hold, spread)
        for p in range(pieces if pieces in self._short_descents else 0):
            descent, part = self._short_descents[pieces], controls[p * length : (p + 1) * length]
            piece = descent.candidate(roll_out(self._dynamics, self._cost, at, part))
            descent.improve(piece, at, iterations, deadline=deadline, final_gains=False)
            if piece.cost == math.inf:
                break
            part[:] = piece.trajectory.controls
            at = Start(piece.trajectory.states[-1], part[-1], at.step + length * s.stride)
        return self._descent.candidate(roll_out(self._dynamics, self._cost, start, controls))


def race(
    descent: Descent,
    field: list[Candidate],
    start: Start,
    iterations: int,
    deadline: float = math.inf,
) -> Candidate:
    """All get half of the iterations, and the best third gets the rest."""
    for share in (iterations // 2, iterations - iterations // 2):
        for candidate in field:
            descent.improve(candidate, start, share, deadline=deadline, final_gains=False)
        field = sorted(field, key=_by_cost)[: (len(field) + 2) // 3]
    return field[0]


def _by_cost(option: Candidate | Trajectory) -> float:
    return option.cost
