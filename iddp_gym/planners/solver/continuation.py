"""Continuation: solve on smoothed dynamics first, and narrow the smoothing stage by stage."""

import math
from collections.abc import Callable
from typing import NamedTuple

from iddp_gym.costs.cost import BoundCost
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.solver.budget import Budget
from iddp_gym.planners.solver.descent import Candidate, Descent
from iddp_gym.planners.solver.lagrangian import Lagrangian
from iddp_gym.planners.solver.status import Status
from iddp_gym.planners.solver.trajectory import Start, follow

STAGE_TOLERANCE = 1e-3  # a stage only prepares the next
_KEPT_BACK = 0.15  # of the iterations, for the true dynamics
_MOST_GROWTH = 100.0  # of the constraints' penalties


class Schedule(NamedTuple):
    """The widths, widest first; and how often the first may be doubled while nothing is felt."""

    widths: tuple[float, ...] = ()
    doublings: int = 0


def narrow(
    schedule: Schedule,
    descent_at: Callable[[float], Descent],
    improve: Callable[[Descent, Candidate, int], None],
    cost: BoundCost,
    start: Start,
    law: Feedback,
) -> list[Candidate]:
    """The stages that did not diverge. Each follows the law that the one before left.

    `improve` is also told how many stages are left, its own included.
    """
    widths, doublings = list(schedule.widths), schedule.doublings
    stages: list[Candidate] = []
    while widths:
        descent = descent_at(widths[0])
        stage = Candidate(follow(descent.dynamics, cost, start, law))
        improve(descent, stage, len(widths))
        if stage.status == Status.FLAT and not stages:
            if not doublings:
                break
            widths, doublings = [2.0 * widths[0], *widths], doublings - 1
            continue
        del widths[0]
        if stage.cost < math.inf:
            stages.append(stage)
            law = stage.law if len(stage.gains) else law
    return stages


def narrow_within(
    budget: Budget,
    schedule: Schedule,
    descent_at: Callable[[float], Descent],
    lagrangian: Lagrangian,
    start: Start,
    law: Feedback,
) -> Feedback:
    """The last stage's law. The stages share the budget, and move the multipliers."""
    kept_back = _KEPT_BACK * budget.left

    def improve(descent: Descent, stage: Candidate, to_come: int) -> None:
        if budget.left <= kept_back:
            return
        # The wide stages find the motion, so each may take twice an even share.
        share = 2.0 * (budget.left - kept_back) / (to_come + 1)
        budget.spend(descent, stage, start, max(1.0, share))
        if stage.cost < math.inf:
            lagrangian.update(stage.trajectory, _MOST_GROWTH)

    stages = narrow(schedule, descent_at, improve, lagrangian.cost, start, law)
    return next((stage.law for stage in reversed(stages) if len(stage.gains)), law)
