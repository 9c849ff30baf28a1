"""A solve as plain data, and the types that every experiment shares."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from iddp_gym.planners.plan import Plan
from iddp_gym.support.jobs import Result

# A table's rows, and PNG pictures by the suffix of their file's name.
Report: TypeAlias = tuple[list[dict[str, Any]], dict[str, bytes]]
FIRST_SEED = 1000


def record_of(plan: Plan) -> Result:
    """`cost` is None if the guess diverged."""
    feasible = plan.cost < math.inf
    return {
        "cost": plan.cost if feasible else None,
        "costs": [plan.initial_cost, *(step.cost for step in plan.history)] if feasible else [],
        "iterations": plan.iterations,
        "converged": plan.converged,
        "status": plan.status,
    }


def grouped(results: Sequence[Result], key: str) -> dict[Any, list[Result]]:
    groups: dict[Any, list[Result]] = {}
    for result in results:
        groups.setdefault(result[key], []).append(result)
    return groups
