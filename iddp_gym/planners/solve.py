"""`solve`: one trajectory optimisation."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.auto_guess import search_guess
from iddp_gym.planners.plan import Plan
from iddp_gym.planners.problem import Problem
from iddp_gym.planners.solver.descent import Candidate, Descent, Iteration, Status
from iddp_gym.planners.solver.trajectory import Trajectory, follow, roll_out
from iddp_gym.support import checks


def solve(
    problem: Problem,
    method: str = "ilqr",
    max_iterations: int = 100,
    *,
    guess: Any = None,
    derivatives: str = "inverse",
    tolerance: float = 1e-9,
    regularization: float = 0.0,
    callback: Callable[[Iteration], Any] | None = None,
    deadline: float | None = None,
    threads: int = 1,
    seed: int = 0,
) -> Plan:
    """Find a locally optimal plan. However it stops, it returns its best feasible one.

    Args:
        method: "ilqr" (Gauss-Newton), or "ddp" with the dynamics' second derivatives.
        guess: controls of shape (horizon, nu); a Plan, which is followed with its gains; None
            for zeros; or "auto" for a receding-horizon search.
        derivatives: "inverse" differentiates the inverse dynamics, "forward" the forward dynamics.
        tolerance: converged when a full step is expected to gain less than this share of the
            cost; stalled when ten iterations have gained less.
        regularization: added to Q_uu at first; it then adapts.
        callback: gets each `Iteration`, and stops the solve by returning True.
        deadline: the seconds after which no iteration is begun.
        threads: linearise and search the line on this many; the result is the same.
        seed: for `guess="auto"`.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be an ig.Problem, got {problem!r}")
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback must be a function of an Iteration, got {callback!r}")
    iterations = checks.count("max_iterations", max_iterations, minimum=0)
    regularization = checks.nonnegative("regularization", regularization)
    end = (
        math.inf
        if deadline is None
        else time.perf_counter() + checks.positive("deadline", deadline)
    )
    descent = Descent(
        problem.dynamics,
        problem.bound_cost,
        problem.horizon,
        method,
        derivatives,
        tolerance,
        threads,
    )
    first = _first_trajectory(problem, guess, checks.count("seed", seed, minimum=0))
    candidate = Candidate(first, regularization)
    descent.improve(candidate, problem.start, iterations, callback, end)
    return _as_plan(problem, candidate)


def _first_trajectory(problem: Problem, guess: Any, seed: int) -> Trajectory:
    dynamics, zeros = problem.dynamics, np.zeros((problem.horizon, problem.dynamics.nu))
    setting = dynamics, problem.bound_cost, problem.start
    if isinstance(guess, str):
        checks.choice("guess", guess, ["auto"])
        return search_guess(problem, seed)
    if guess is None:
        return roll_out(*setting, zeros)
    if isinstance(guess, Plan):
        guess.check_fits("guess", dynamics.nx, dynamics.space.tangent_size, dynamics.nu)
        states, controls = (
            checks.array("guess", guess.states),
            checks.array("guess", guess.controls, zeros.shape),
        )
        gains = np.ascontiguousarray(np.concatenate([guess.gains, guess.rate_gains], 2), float)
        trajectory = follow(*setting, Feedback(states, controls, gains))
    else:
        trajectory = roll_out(*setting, checks.array("guess", guess, zeros.shape))
    if trajectory.cost == math.inf and (fallback := roll_out(*setting, zeros)).cost < math.inf:
        return fallback
    return trajectory


def _as_plan(problem: Problem, candidate: Candidate) -> Plan:
    dynamics, path, n = problem.dynamics, candidate.trajectory, problem.dynamics.space.tangent_size
    replay = dynamics.allocate(1, len(path.controls))
    if dynamics.constrained:
        replay.states[0, 0], replay.controls[0] = path.states[0], path.controls
        dynamics.simulate(replay)
    shape = len(path.controls), dynamics.nu, n + problem.bound_cost.memory
    gains = candidate.gains if len(candidate.gains) else np.zeros(shape)
    return Plan(
        states=path.states,
        controls=path.controls,
        gains=gains[:, :, :n].copy(),
        rate_gains=gains[:, :, n:].copy(),
        forces=dynamics.split_forces(replay.forces[0]),
        cost=path.cost,
        running_cost=float(path.stage_costs[:-1].sum()) if path.cost < math.inf else math.inf,
        initial_cost=candidate.initial_cost,
        converged=candidate.status == Status.CONVERGED,
        status=str(candidate.status),
        history=candidate.history,
        dt=dynamics.dt,
    )
