"""One replan of a receding horizon: the warm start, the race of rival plans, and the polish."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.control.settings import PlannerSettings
from iddp_gym.planners.noise import control_reach, held_noise
from iddp_gym.planners.problem import check_memory
from iddp_gym.planners.solver.descent import Candidate, Descent, Status
from iddp_gym.planners.solver.trajectory import Start, Trajectory, follow, roll_out
from iddp_gym.support.threads import side_by_side
from iddp_gym.support.types import Array

# Rivals take turns in these: how many pieces they are first planned in, and how bold they are.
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
    """Plans on `dynamics`; with `exact`, a model of the same steps, it polishes on that."""

    def __init__(
        self,
        dynamics: Dynamics,
        cost: BoundCost,
        settings: PlannerSettings,
        exact: Dynamics | None = None,
    ) -> None:
        check_memory(dynamics, cost, settings.horizon, settings.memory_limit)
        self._dynamics, self._cost, self._settings = dynamics, cost, settings
        self._exact = exact
        self._descents: dict[tuple[int, int, bool], Descent] = {}
        self._idle = dynamics.clip(np.zeros((settings.horizon, dynamics.nu)))
        self._spread = settings.rival_noise * control_reach(dynamics)
        self._descent(settings.horizon)  # checks the settings

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_descents": {}}

    def replan(
        self, start: Start, old: Candidate | None, rng: np.random.Generator
    ) -> tuple[Candidate | None, Replan]:
        """The best plan from `start`, `replan_every` steps after `old`'s, if any is feasible."""
        began, s = time.perf_counter(), self._settings
        deadline = began + (s.deadline or math.inf)
        iterations, rivals = s.iterations, s.rivals
        if old is None:
            iterations = s.first_iterations or iterations
            rivals = 2 * rivals if s.first_rivals is None else s.first_rivals

        def improve(candidate: Candidate, count: int, final_gains: bool = False) -> None:
            self._descent(s.horizon).improve(candidate, start, count, None, deadline, final_gains)

        warm = self._warm_start(start, old)
        best = Candidate(warm)
        improve(best, iterations)
        if best.cost < math.inf and old is not None:
            rivals *= bool(best.trajectory.stage_costs[-2] >= s.good_enough * s.stride)
        spent = len(best.history)
        if rivals and time.perf_counter() < deadline:
            lead_in, guesses = iterations // 3, [self._random_guess(n, rng) for n in range(rivals)]
            field = side_by_side(
                lambda guess: self._rival(start, guess[0], guess[1], lead_in, deadline),
                guesses,
                s.threads,
            )
            best = min(best, race(field, iterations - lead_in, improve, s.threads), key=_by_cost)
            spent += sum(lead_in + len(rival.history) for rival in field)
        improve(best, 0, final_gains=True)
        if polished := self._polished(start, best, deadline):
            best, spent = polished, spent + len(polished.history)

        failed = best.status in (Status.STALLED, Status.NO_DERIVATIVES, Status.DIVERGED)
        record = Replan(
            start.step, time.perf_counter() - began, spent, warm.cost, best.cost, failed
        )
        if not len(best.gains):
            best.gains = np.zeros((s.horizon, self._dynamics.nu, self._dynamics.space.tangent_size))
        return best if best.cost < math.inf else None, record

    def _descent(self, horizon: int, exact: Dynamics | None = None) -> Descent:
        key, s = (threading.get_ident(), horizon, exact is None), self._settings
        if key not in self._descents:
            options = s.method, "inverse", s.tolerance, s.threads
            self._descents[key] = Descent(exact or self._dynamics, self._cost, horizon, *options)
        return self._descents[key]

    def _polished(self, start: Start, rough: Candidate, deadline: float) -> Candidate | None:
        """A soft model finds the motion, but misjudges how hard the real robot kicks."""
        if self._exact is None or rough.cost == math.inf or time.perf_counter() >= deadline:
            return None
        path, s = rough.trajectory, self._settings
        law = Feedback(path.states, path.controls, rough.gains)
        plan = Candidate(follow(self._exact, self._cost, start, law, s.threads))
        self._descent(s.horizon, self._exact).improve(plan, start, s.polish, None, deadline)
        return plan if plan.cost < math.inf else None

    def _warm_start(self, start: Start, old: Candidate | None) -> Trajectory:
        setting = self._dynamics, self._cost, start
        if old is None:
            return roll_out(*setting, self._idle)
        shift, horizon = self._settings.replan_every, self._settings.horizon
        # Past its end, the old plan's last stretch of controls and gains holds its last state.
        rows = np.concatenate([np.arange(shift, horizon), np.arange(horizon - shift, horizon)])
        states = old.trajectory.states[np.minimum(np.arange(shift, horizon + shift), horizon)]
        law = Feedback(states, old.trajectory.controls[rows], old.gains[rows])
        best = follow(*setting, law, self._settings.threads)
        return best if best.cost < math.inf else roll_out(*setting, self._idle)

    def _random_guess(self, n: int, rng: np.random.Generator) -> tuple[Array, int]:
        """The n-th rival's controls, random over their first piece, and the length of a piece."""
        s, controls = self._settings, self._idle.copy()
        length = max(1, s.horizon // _PIECES[n % len(_PIECES)])
        spread = self._spread * _NOISE_FACTORS[n % len(_NOISE_FACTORS)]
        controls[:length] += held_noise(rng, length, s.rival_hold, spread)
        return controls, length

    def _rival(
        self, start: Start, controls: Array, length: int, iterations: int, deadline: float
    ) -> Candidate:
        """Plans the controls piece by piece, each piece from the end of the one before.

        A short piece feels the final cost at once, so it finds the direct ways to the goal that a
        long plan loses in the chaos of its own guess.
        """
        setting, at = (self._dynamics, self._cost), start
        for first in range(0, len(controls) - length + 1, length):
            part = controls[first : first + length]
            piece = Candidate(roll_out(*setting, at, part))
            self._descent(length).improve(piece, at, iterations, None, deadline, final_gains=False)
            if piece.cost == math.inf:
                break
            part[:] = piece.trajectory.controls
            at = Start(
                piece.trajectory.states[-1], part[-1], at.step + length * self._settings.stride
            )
        return Candidate(roll_out(*setting, start, controls))


def race(
    field: list[Candidate], iterations: int, improve: Callable[..., None], threads: int = 1
) -> Candidate:
    """All get half of the iterations from `improve(candidate, count)`; the best third the rest."""
    for share in (iterations // 2, iterations - iterations // 2):
        side_by_side(lambda one: improve(one, share), field, threads)  # noqa: B023 (called at once)
        field = sorted(field, key=_by_cost)[: (len(field) + 2) // 3]
    return field[0]


def _by_cost(option: Candidate) -> float:
    return option.cost
