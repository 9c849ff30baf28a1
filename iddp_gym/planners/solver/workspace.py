"""The arrays of the compiled iteration, and its way to the dynamics, the cost and the recursion.

It reaches compiled dynamics and terms through their addresses. What only Python can do, it asks
of its `helper`, which is the `id` of a `Descent`.
"""

import math
from typing import NamedTuple

import numpy as np

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.linalg import copy, fill
from iddp_gym.compiled.packs import pack
from iddp_gym.compiled.python_calls import python_method
from iddp_gym.compiled.records import REAL, record
from iddp_gym.compiled.views import flat
from iddp_gym.costs.table import CHARGE, DIFFERENTIATE, call_table
from iddp_gym.dynamics.interface import Dynamics, call_differentiate, call_simulate
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.solver.local_model import STATE_SHARE, LocalModel, arrange
from iddp_gym.planners.solver.pace import PACE
from iddp_gym.planners.solver.riccati import CURVATURE, SLOPE, Solution, Stages, sweep_backward
from iddp_gym.support.types import Array, Indices, Records

# The trajectories: the candidate's; the last trial that was rejected; three for the momentum; and
# from TRIAL on, one for each thread.
NOW, REJECTED, BEFORE, AHEAD, BEYOND, TRIAL = range(6)
# The steps: the one about NOW, and the one that was solved last.
KEPT, FRESH = range(2)
HISTORY = 64  # the iterations that are remembered, in a ring
_MOST_TRIALS = 6  # a line search has no more lengths

PROGRESS = record(
    status=np.int64,
    iterations=np.int64,
    released=np.bool_,  # whether the last iteration took controls out of saturation
    prepared=np.bool_,  # whether the KEPT step is about NOW
    stepped=np.bool_,  # whether there has been a KEPT step
    linearized=np.int64,  # the trajectory that the model is about, or -1
    initial_cost=REAL,
)
SETUP = record(
    helper=np.int64,
    simulate=np.int64,  # these four are addresses; `simulate` is 0 if the helper must do their work
    differentiate=np.int64,
    running=np.int64,
    final=np.int64,
    trials=np.int64,  # that are rolled out side by side
    advised=np.bool_,  # whether the helper linearises and solves, since it knows more than we do
    second_order=np.bool_,
    thorough=np.bool_,
    tolerance=REAL,
)
MOMENTUM = record(gain=REAL, streak=np.int64, started=np.bool_, pending=np.bool_)

_roll_out, _linearize, _solve = map(python_method, ("_roll_out", "_linearize", "_solve"))


class Workspace(NamedTuple):
    setup: Records  # these three have one element each
    progress: Records
    momentum: Records
    paces: Records  # the candidate's, and a copy for a leap
    history: Array
    # For each trajectory.
    states: Array
    controls: Array
    accelerations: Array
    forces: Array  # empty
    completed: Indices
    stage_costs: Array  # (trajectories, horizon + 1, 1)
    costs: Array
    # For each step.
    feedforward: Array
    gains: Array
    costates: Array
    totals: Array
    # What the cost reads beside a trajectory. The last row of `previous` is the final control, 0.
    previous: Array
    clock: Indices
    model: LocalModel
    quaternions: Indices
    change: Array
    applied: Array  # empty


def make_workspace(dynamics: Dynamics, model: LocalModel, threads: int) -> Workspace:
    (horizon, wide, _), nu = model.F.shape, dynamics.nu
    count = TRIAL + min(threads, _MOST_TRIALS)
    records = [np.zeros(1, kind) for kind in (SETUP, PROGRESS, MOMENTUM)]
    steps = [np.zeros((2, horizon, *shape)) for shape in ((nu,), (nu, wide), (wide,))]
    workspace = Workspace(
        records[0],
        records[1],
        records[2],
        np.zeros(2, PACE),
        np.zeros((HISTORY, 4)),
        *dynamics.allocate(count, horizon, forces=False),
        stage_costs=np.zeros((count, horizon + 1, 1)),
        costs=np.zeros(count),
        feedforward=steps[0],
        gains=steps[1],
        costates=steps[2],
        totals=np.zeros((2, 3)),
        previous=np.zeros((horizon + 1, nu)),
        clock=np.zeros(horizon + 1, np.int64),
        model=model,
        quaternions=dynamics.space.quaternions,
        change=np.zeros(dynamics.space.tangent_size),
        applied=np.zeros((1, 0)),
    )
    return pack(workspace)


@stage
def roll_out(w: Workspace, count: int, about: int, step: int) -> None:
    """So many trials, from their open-loop controls, under a step's gains about a trajectory."""
    setup, horizon = w.setup[0], w.controls.shape[1]
    if not setup.simulate or count > 1:
        _roll_out(setup.helper, (count, about, step))
    else:
        law, at = (
            Feedback(w.states[about], w.controls[about], w.gains[step]),
            slice(TRIAL, TRIAL + 1),
        )
        batch = w.states[at], w.controls[at], w.accelerations[at], w.forces[at], w.completed[at]
        if call_simulate(setup.simulate, (law, w.applied, *batch)):
            _charge(w, TRIAL, CHARGE, w.stage_costs[TRIAL], w.model.hessians[:0])
    for trial in range(TRIAL, TRIAL + count):
        cost = 0.0
        for k in range(horizon + 1):
            cost += w.stage_costs[trial, k, 0]
        w.costs[trial] = cost if w.completed[trial] == horizon and math.isfinite(cost) else math.inf


@stage
def linearize(w: Workspace, path: int) -> bool:
    setup, progress, m = w.setup[0], w.progress[0], w.model
    if progress.linearized != path:
        progress.linearized = -1
        if setup.advised or not setup.simulate or setup.trials > 1:
            done = _linearize(setup.helper, (path,))
        else:
            along = w.states[path], w.controls[path], w.accelerations[path]
            done = call_differentiate(setup.differentiate, (*along, m.jacobians, w.gains[:0]))
            _charge(w, path, DIFFERENTIATE, m.gradients, m.hessians)
            arrange(m, w.costs[path])
        progress.linearized = path if done else -1
    return bool(progress.linearized == path)


@stage
def solve(w: Workspace, regularization: float, second_order: float, hold: bool) -> bool:
    """Make the FRESH step. False where Q_uu is not definite."""
    if w.setup[0].advised:
        return _solve(w.setup[0].helper, (regularization, second_order, hold)) != 0
    m = w.model
    stages = Stages(m.F, m.l_z, m.l_zz, w.controls[w.progress[0].linearized], w.applied[:0])
    out = Solution(w.feedforward[FRESH], w.gains[FRESH], w.costates[FRESH], m.factors)
    weights = regularization, regularization * m.scales[STATE_SHARE]
    definite = sweep_backward(
        m.sweep, m.qp, stages, w.gains[:0], 0.0, m.places, m.control_range, *weights, out
    )
    copy(m.sweep.totals, w.totals[FRESH])
    return definite


@inline
def expected_decrease(w: Workspace, step: int, length: float) -> float:
    return float(-length * (w.totals[step, SLOPE] + length * w.totals[step, CURVATURE]))


@stage
def keep_step(w: Workspace) -> None:
    _copy_row(w.feedforward, FRESH, KEPT)
    _copy_row(w.gains, FRESH, KEPT)
    _copy_row(w.costates, FRESH, KEPT)
    _copy_row(w.totals, FRESH, KEPT)
    w.progress[0].stepped = True


@stage
def copy_path(w: Workspace, source: int, target: int) -> None:
    if source == target:
        return
    _copy_row(w.states, source, target)
    _copy_row(w.controls, source, target)
    _copy_row(w.accelerations, source, target)
    _copy_row(w.stage_costs, source, target)
    w.completed[target], w.costs[target] = w.completed[source], w.costs[source]
    if w.progress[0].linearized == target:
        w.progress[0].linearized = -1


@inline
def _copy_row(array: Array, source: int, target: int) -> None:
    copy(flat(array[source]), flat(array[target]))


@stage
def _charge(w: Workspace, path: int, task: int, vectors: Array, matrices: Array) -> None:
    """Run the cost's tables along a trajectory."""
    setup, states, controls, end = w.setup[0], w.states[path], w.controls[path], len(w.clock) - 1
    copy(flat(controls[: end - 1]), flat(w.previous[1:]))
    fill(flat(vectors), 0.0)
    fill(flat(matrices), 0.0)
    if setup.running:
        samples = task, states[:end], controls, w.previous, w.clock
        call_table(setup.running, (*samples, w.applied[:0], vectors, matrices))
    if setup.final:
        samples = task, states[end:], w.previous[end:], w.previous[end:], w.clock[end:]
        call_table(setup.final, (*samples, w.applied[:0], vectors[end:], matrices[end:]))
