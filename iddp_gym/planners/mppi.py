"""`MPPIPolicy`: a sampling planner on the same model and cost, as a peer for iDDP.

Williams, Aldrich and Theodorou, "Model Predictive Path Integral Control: From Theory to Parallel
Computation".
"""

from dataclasses import dataclass
from typing import Any

import mujoco
import numpy as np
from scipy.interpolate import BSpline

from iddp_gym.costs.cost import BoundCost, Cost
from iddp_gym.dynamics.interface import OPEN_LOOP, Dynamics
from iddp_gym.engine.feedback import Feedback
from iddp_gym.planners.control.task_policy import TaskPolicy
from iddp_gym.planners.mppi_settings import MPPISettings, settings_and_model
from iddp_gym.planners.noise import control_reach
from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

_STEPS_AT_ONCE = 50_000  # of all rollouts together; bounds the memory, however many samples
_CALM_ONE_IN, _CALM_NOISE = 8, 0.1
_SERVO_JOINTS = (mujoco.mjtJoint.mjJNT_HINGE.value, mujoco.mjtJoint.mjJNT_SLIDE.value)


@dataclass
class SamplerMemory:
    rng: np.random.Generator
    knots: Array
    last_action: Array
    clock: int = 0
    phase: int = 0  # the model's steps from the first knot to the last replan
    state: Array | None = None


class MPPIPolicy(TaskPolicy[SamplerMemory]):
    """Averages sampled splines of controls by their costs.

    The knots are fixed in time, so moving on to the next replan leaves the plan exactly as it was.
    All arguments after `task` are fields of `MPPISettings`, in place of the task's preset.
    """

    def __init__(
        self,
        task: Task,
        samples: int | None = None,
        replan_every: int | None = None,
        temperature: float | None = None,
        horizon: int | None = None,
        **overrides: Any,
    ) -> None:
        super().__init__(task)
        named = {"samples": samples, "replan_every": replan_every}
        overrides |= {
            name: value
            for name, value in (named | {"temperature": temperature, "horizon": horizon}).items()
            if value is not None
        }
        self.settings, self.model = s, _ = settings_and_model(task, overrides)
        self.samples, self.temperature = s.samples, s.temperature
        final = [term.scaled(s.final_weight) for term in task.cost.final]
        self._cost = BoundCost(Cost(task.cost.running, final), self.model, s.stride)
        times = np.arange(s.horizon + s.knot_every) / s.knot_every
        breaks = np.arange(-s.degree, np.floor(times[-1]) + s.degree + 2.0)
        self._basis: Array = BSpline.design_matrix(times, breaks, s.degree).toarray()
        self._idle = self.model.clip(np.zeros((self._basis.shape[1], self.model.nu)))
        self._servo = _servo(self.model, s) if s.stiffness or s.damping else OPEN_LOOP
        start, memory = task.draw_start(np.random.default_rng(0)), self.begin(0)
        self._costs(start, memory.knots[None], memory)  # loads the kernels

    def begin(self, seed: int) -> SamplerMemory:
        return SamplerMemory(np.random.default_rng(seed), self._idle, np.zeros(self.model.nu))

    def act(self, obs: Array, memory: SamplerMemory) -> Array:
        s = self.settings
        x = memory.state = self._sense(obs, memory.state)  # so that a servo sees no angle jump
        since = memory.clock % (s.replan_every * s.stride)
        if since == 0:
            if memory.clock:
                passed, memory.phase = divmod(memory.phase + s.replan_every, s.knot_every)
                knots = self._idle.copy()
                knots[: len(knots) - passed] = memory.knots[passed:]
                memory.knots = knots
            for _ in range(s.iterations):
                self._improve(x, memory)
        action = self._basis[memory.phase + since // s.stride] @ memory.knots
        if self._servo is not OPEN_LOOP:
            action += self._servo.gains[0] @ self.model.space.difference(x, self._servo.states[0])
        memory.clock += 1
        memory.last_action = self.model.clip(action)
        return memory.last_action.copy()

    def _improve(self, x: Array, memory: SamplerMemory) -> None:
        s, knots = self.settings, self._draw(memory.knots, memory.rng)
        batches = np.array_split(knots, -(-s.samples * s.horizon // _STEPS_AT_ONCE))
        costs = np.concatenate([self._costs(x, batch, memory) for batch in batches])
        if np.isfinite(least := costs.min()):
            weights = np.exp((least - costs) / max(s.temperature * abs(least), s.least_temperature))
            memory.knots = np.tensordot(weights / weights.sum(), knots, 1)

    def _draw(self, mean: Array, rng: np.random.Generator) -> Array:
        """The knots of each sample. The first is the plan itself."""
        s, calm = self.settings, slice(1, 1 + self.settings.samples // _CALM_ONE_IN)
        first, last = rng.random((2, s.samples, 1))
        depths = np.linspace(first, last, len(mean), axis=1)
        spreads = s.noise * (s.least_noise / s.noise) ** depths * control_reach(self.model)
        noise = spreads * rng.normal(size=spreads.shape)
        noise[0] = 0.0
        # Some lie between the plan and no control: noise alone never undoes what it has built up.
        shares = np.linspace(0.0, 1.0, calm.stop)[1:, None, None]
        noise[calm] = _CALM_NOISE * noise[calm] + shares * (self._idle - mean)
        # A servo's target may lie beyond the range of a control.
        return mean + noise if s.stiffness else self.model.clip(mean + noise)

    def _costs(self, x: Array, knots: Array, memory: SamplerMemory) -> Array:
        """Infinite for a rollout that fails."""
        horizon = self.settings.horizon
        batch = self.model.allocate(len(knots), horizon, forces=False)
        batch.states[:, 0] = x
        batch.controls[:] = self._basis[memory.phase : memory.phase + horizon] @ knots
        self.model.simulate(batch, self._servo)
        costs = self._cost.batch_costs(
            batch.states, batch.controls, memory.last_action, memory.clock
        )
        return np.where((batch.completed == horizon) & np.isfinite(costs), costs, np.inf)


def _servo(model: Dynamics, s: MPPISettings) -> Feedback:
    """Pulls each motor's joint to the model's reference pose; the spline shifts that target."""
    mj = model.mujoco
    if (
        mj is None
        or mj.actuator_trntype.any()
        or mj.actuator_biastype.any()
        or not np.isin(mj.jnt_type[mj.actuator_trnid[:, 0]], _SERVO_JOINTS).all()
    ):
        raise ValueError("stiffness and damping need a robot with motors on hinges and slides")
    motors, dofs = np.arange(model.nu), mj.jnt_dofadr[mj.actuator_trnid[:, 0]]
    signs = np.sign(mj.actuator_gear[:, 0] * mj.actuator_gainprm[:, 0])
    gains = np.zeros((s.horizon, model.nu, model.space.tangent_size))
    gains[:, motors, dofs], gains[:, motors, mj.nv + dofs] = -np.outer(
        (s.stiffness, s.damping), signs
    )
    states = np.zeros((s.horizon + 1, model.nx))
    states[:, : mj.nq] = mj.qpos0
    return Feedback(states, np.zeros((s.horizon, model.nu)), gains)
