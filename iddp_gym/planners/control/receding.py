"""One replan of a receding horizon: the warm start, the race of rival plans, and the polish."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iddp_gym.dynamics.interface import Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.control.deadline import Deadline
from iddp_gym.planners.control.settings import PlannerSettings
from iddp_gym.planners.control.stats import Replan
from iddp_gym.planners.first_guess import Holding
from iddp_gym.planners.noise import control_reach, held_noise
from iddp_gym.planners.problem import check_memory
from iddp_gym.planners.smoothing import schedule_of
from iddp_gym.planners.solver.continuation import Stage, narrow
from iddp_gym.planners.solver.descent import Candidate, Descent
from iddp_gym.planners.solver.enforcement import updated
from iddp_gym.planners.solver.lagrangian import Lagrangian, Multipliers
from iddp_gym.planners.solver.pace import Pace
from iddp_gym.planners.solver.status import Iteration
from iddp_gym.planners.solver.trajectory import Start, Trajectory, follow, repriced, roll_out
from iddp_gym.support.threads import side_by_side
from iddp_gym.support.types import Array

# Rivals take turns in these: how many pieces they are first planned in, and how bold they are.
_PIECES = (3, 2)
_NOISE_FACTORS = (1.0, 1.0 / 3.0, 2.0)
# Under constraints, the multipliers move so many times within a replan's iterations, and the
# penalties grow at most so much: heavier ones would leave those few iterations too stiff a problem.
_ROUNDS, _MOST_GROWTH = 3, 1e4
_SETBACK = 1.15  # of the last plan's cost
_AUTO_STAGES = 5  # of smoothing


class Chosen(NamedTuple):
    """What one replan hands to the next."""

    trajectory: Trajectory
    gains: Array
    multipliers: tuple[Multipliers, ...]
    scout: Feedback | None  # the plan under the widest smoothing
    step: int  # of its start
    dynamics: Dynamics  # that it is a rollout of
    history: list[Iteration]
    unit: float  # of regularisation


class Replanner:
    """Plans on `dynamics`; with `exact`, a model of the same steps, it polishes on that."""

    def __init__(
        self,
        dynamics: Dynamics,
        lagrangian: Lagrangian,
        settings: PlannerSettings,
        exact: Dynamics | None = None,
    ) -> None:
        cost, rivals = lagrangian.cost, max(settings.rivals, settings.rivals_at_first)
        check_memory(dynamics, cost, settings.horizon, settings.memory_limit, rivals)
        self._dynamics, self._cost, self._settings = dynamics, cost, settings
        self._lagrangian, self._exact, self._holding = lagrangian, exact, Holding(dynamics)
        self._descents: dict[tuple[int, int, bool, float], Descent] = {}
        # A replan's work is fixed, so no stage is put in between.
        self._schedule = schedule_of(settings.smoothing, dynamics, _AUTO_STAGES)._replace(
            halvings=0
        )
        self._deadline = Deadline(settings.deadline)
        self._spread = settings.rival_noise * control_reach(dynamics)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_descents": {}}

    def replan(
        self, start: Start, old: Chosen | None, rng: np.random.Generator
    ) -> tuple[Chosen | None, Replan]:
        """The best plan from `start`, a whole number of steps after `old`'s, if any is feasible."""
        s, deadline = self._settings, self._deadline
        deadline.begin()
        iterations, rivals = s.iterations, s.rivals
        shift = 0 if old is None else min((start.step - old.step) // s.stride, s.horizon)
        if old is None:
            iterations, rivals = s.first_iterations or iterations, s.rivals_at_first

        warm = self._warm_start(start, old, shift)
        pace = Pace(0.0 if old is None else s.regularization * old.unit)
        best, spent = self._improved(start, Candidate(warm, pace), iterations)
        spent += self._rescued(start, best, old.trajectory.cost) if old else 0
        content, scout = best.cost < math.inf and old is not None, None
        content = content and best.trajectory.stage_costs[-2] < s.good_enough * s.stride
        if self._schedule.widths and not content and not deadline.near():
            ahead = _shifted(old.scout, shift) if old and old.scout else None
            stages = self._narrowed(start, ahead, best, iterations)
            if stages:
                best, scout = min(best, stages[-1], key=_by_cost), stages[0]
            spent += sum(len(stage.history) for stage in stages)
        if rivals and not content and not deadline.near():
            winner, raced = self._raced(start, rivals, iterations, rng)
            best, spent = min(best, winner or best, key=_by_cost), spent + raced
        deadline.release()
        searched = deadline.elapsed
        if polished := self._polished(start, best):
            best = polished if polished.cost < math.inf else best
            spent += len(polished.history)
        else:
            self._improve(self._descent(s.horizon), best, start, 0, final_gains=True)
        deadline.reserve(deadline.elapsed - searched)

        failed, status = not (best.status.converged or best.status.stopped), str(best.status)
        record = Replan(start.step, deadline.elapsed, spent, warm.cost, best.cost, failed, status)
        if best.cost == math.inf:
            return None, record
        if not len(best.gains):
            best.gains = np.zeros((s.horizon, self._dynamics.nu, self._dynamics.space.tangent_size))
        self._lagrangian.update(best.trajectory, _MOST_GROWTH)
        scouting = scout.law if scout and scout.cost < math.inf and len(scout.gains) else None
        found = best.trajectory, best.gains, self._lagrangian.multipliers, scouting
        dynamics = self._exact if self._exact and best is polished else self._dynamics
        return Chosen(*found, start.step, dynamics, best.history, best.pace.unit), record

    def _improve(
        self,
        descent: Descent,
        candidate: Candidate,
        start: Start,
        iterations: int,
        final_gains: bool = False,
    ) -> bool:
        """False, and nothing is done, if the deadline is near."""
        if in_time := not self._deadline.near():
            descent.improve(candidate, start, iterations, None, self._late, final_gains)
        return in_time

    @property
    def _late(self) -> Callable[[], bool] | None:
        return self._deadline.near if self._deadline.kept else None

    def _improved(self, start: Start, warm: Candidate, iterations: int) -> tuple[Candidate, int]:
        """With the multipliers moved between its iterations; and how many of those it took.

        It gets one whatever the deadline, since a plan needs gains.
        """
        spent, descent = 0, self._descent(self._settings.horizon)
        for rounds_left in range(_ROUNDS if self._lagrangian.constraints else 1, 0, -1):
            count = math.ceil((iterations - spent) / rounds_left)
            descent.improve(warm, start, count, None, self._late, final_gains=False)
            spent += len(warm.history)
            over = spent == iterations or self._deadline.near()
            if rounds_left == 1 or over or warm.cost == math.inf:
                break
            warm = updated(self._lagrangian, warm, start, _MOST_GROWTH)[0]
        return warm, spent

    def _rescued(self, start: Start, warm: Candidate, before: float) -> int:
        """Goes on while it costs far more than the plan `before`; returns the iterations."""
        s, had = self._settings, len(warm.history)
        for left in range(s.rescue, 0, -s.iterations):
            if warm.cost > _SETBACK * before:
                self._improve(self._descent(s.horizon), warm, start, min(left, s.iterations))
        return len(warm.history) - had

    def _raced(
        self, start: Start, rivals: int, iterations: int, rng: np.random.Generator
    ) -> tuple[Candidate | None, int]:
        """The best rival, and the iterations of them all."""
        s = self._settings
        lead_in, still = iterations // 3, self._holding.over(s.horizon, start.state)
        entered = side_by_side(
            lambda guess: self._rival(start, guess[0], guess[1], lead_in),
            [self._random_guess(n, still, rng) for n in range(rivals)],
            s.threads,
        )

        def improve(rival: Candidate, count: int) -> None:
            self._improve(self._descent(s.horizon), rival, start, count)

        field = [rival for rival, _ in entered if rival]
        winner = race(field, iterations - lead_in, improve, s.threads) if field else None
        in_pieces = sum(count for _, count in entered)
        return winner, in_pieces + sum(len(rival.history) for rival in field)

    def _descent(self, horizon: int, exact: Dynamics | None = None, width: float = 0.0) -> Descent:
        key, s = (threading.get_ident(), horizon, exact is None, width), self._settings
        if key not in self._descents:
            options = s.method, "inverse", s.tolerance, s.threads
            dynamics = self._dynamics.smoothed(width) if width else exact or self._dynamics
            self._descents[key] = Descent(dynamics, self._lagrangian, horizon, *options)
        return self._descents[key]

    def _narrowed(
        self,
        start: Start,
        scout: Feedback | None,
        warm: Candidate,
        iterations: int,
    ) -> list[Candidate]:
        """A plan under each width of smoothing, and last under none, each from the one before.

        The first goes on from the last replan's, so it keeps what it has found even while the
        narrower ones lose to the warm start.
        """
        if not scout and warm.cost == math.inf:
            return []

        def descent_at(width: float) -> Descent:
            return self._descent(self._settings.horizon, width=width)

        def improve(stage: Stage) -> bool:
            return self._improve(stage.descent, stage.candidate, start, iterations)

        law = scout or warm.law
        if stages := narrow(self._schedule, descent_at, improve, self._cost, start, law):
            stages.append(Candidate(follow(self._dynamics, self._cost, start, stages[-1].law)))
            self._improve(descent_at(0.0), stages[-1], start, iterations)
        return stages

    def _polished(self, start: Start, rough: Candidate) -> Candidate | None:
        """A soft model finds the motion, but misjudges how hard the real robot kicks."""
        if self._exact is None or rough.cost == math.inf or self._deadline.near():
            return None
        s = self._settings
        if not len(rough.gains):
            self._improve(self._descent(s.horizon), rough, start, 0, final_gains=True)
        plan = Candidate(follow(self._exact, self._cost, start, rough.law, s.threads))
        self._descent(s.horizon, self._exact).improve(plan, start, s.polish, None, self._late)
        return plan

    def _warm_start(self, start: Start, old: Chosen | None, shift: int) -> Trajectory:
        """Also sets the multipliers: the old plan's, or none."""
        setting = self._dynamics, self._cost, start
        horizon = self._settings.horizon
        if old is not None:
            self._lagrangian.resume(start, old.multipliers, shift)
            law = _shifted(
                Feedback(old.trajectory.states, old.trajectory.controls, old.gains), shift
            )
            if (best := follow(*setting, law, self._settings.threads)).cost < math.inf:
                return best
        self._lagrangian.clear()
        still = roll_out(*setting, self._holding.over(horizon, start.state))
        self._lagrangian.begin(start, still, horizon)
        return repriced(self._cost, start, still)

    def _random_guess(self, n: int, still: Array, rng: np.random.Generator) -> tuple[Array, int]:
        """The n-th rival's controls, random over their first piece, and the length of a piece."""
        s, controls = self._settings, still.copy()
        length = max(1, s.horizon // _PIECES[n % len(_PIECES)])
        spread = self._spread * _NOISE_FACTORS[n % len(_NOISE_FACTORS)]
        controls[:length] += held_noise(rng, length, s.rival_hold, spread)
        return controls, length

    def _rival(
        self, start: Start, controls: Array, length: int, iterations: int
    ) -> tuple[Candidate | None, int]:
        """Plans the controls piece by piece, each piece from the end of the one before.

        A short piece feels the final cost at once, so it finds the direct ways to the goal that a
        long plan loses in the chaos of its own guess. Also returns the iterations of the pieces.
        """
        setting, at, spent = (self._dynamics, self._cost), start, 0
        for first in range(0, len(controls) - length + 1, length):
            if self._deadline.near():
                return None, spent
            part = controls[first : first + length]
            piece = Candidate(roll_out(*setting, at, part))
            if first or not self._settings.detours:
                self._improve(self._descent(length), piece, at, iterations)
            spent += len(piece.history)
            if piece.cost == math.inf:
                break
            part[:] = piece.trajectory.controls
            at = Start(
                piece.trajectory.states[-1], part[-1], at.step + length * self._settings.stride
            )
        return Candidate(roll_out(*setting, start, controls)), spent


def race(
    field: list[Candidate], iterations: int, improve: Callable[..., None], threads: int = 1
) -> Candidate:
    """All get half of the iterations from `improve(candidate, count)`; the best third the rest."""
    for share in (iterations // 2, iterations - iterations // 2):
        side_by_side(lambda one: improve(one, share), field, threads)  # noqa: B023 (called at once)
        field = sorted(field, key=_by_cost)[: (len(field) + 2) // 3]
    return field[0]


def _shifted(law: Feedback, shift: int) -> Feedback:
    """Past its end, a plan's last stretch of controls and gains holds its last state."""
    horizon = len(law.controls)
    rows = np.concatenate([np.arange(shift, horizon), np.arange(horizon - shift, horizon)])
    states = law.states[np.minimum(np.arange(shift, horizon + shift), horizon)]
    return Feedback(states, law.controls[rows], law.gains[rows])


def _by_cost(option: Candidate) -> float:
    return option.cost
