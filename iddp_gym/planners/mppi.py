"""`MPPIPolicy`: a sampling planner on the same model and cost, as a peer for iDDP.

Williams, Aldrich and Theodorou, "Model Predictive Path Integral Control: From Theory to Parallel
Computation".
"""

from dataclasses import dataclass

import numpy as np

from iddp_gym.costs.cost import BoundCost
from iddp_gym.planners.control.settings import PlannerSettings
from iddp_gym.planners.control.task_policy import TaskPolicy
from iddp_gym.planners.noise import control_reach
from iddp_gym.support import checks
from iddp_gym.support.types import Array
from iddp_gym.tasks.task import Task

_KNOTS = 8
# Each sample draws its spread between this and 1, so that one setting explores and refines.
_LEAST_SPREAD = 0.01


@dataclass
class SamplerMemory:
    rng: np.random.Generator
    controls: Array
    last_action: Array
    clock: int = 0


class MPPIPolicy(TaskPolicy[SamplerMemory]):
    """Averages sampled control sequences by their costs.

    Args:
        samples: the rollouts in each replan.
        replan_every: in the model's steps. It has no feedback between replans, so they are close.
        temperature: as a share of the lowest cost sampled.
        horizon: in the model's steps; by default that of iDDP's preset.
    """

    def __init__(
        self,
        task: Task,
        samples: int = 32,
        replan_every: int = 2,
        temperature: float = 0.02,
        horizon: int | None = None,
    ) -> None:
        super().__init__(task)
        given = {"replan_every": replan_every} | ({} if horizon is None else {"horizon": horizon})
        self.settings = PlannerSettings.merge(task.planner, given)
        self.samples = checks.count("samples", samples, 2)
        self.temperature = checks.positive("temperature", temperature)
        self.model = self.settings.model_of(task.dynamics)
        self._cost = BoundCost(task.cost, self.model, self.settings.stride)
        # Noise is linear between knots.
        knots = np.linspace(0.0, self.settings.horizon - 1.0, _KNOTS)
        self._basis = np.column_stack(
            [np.interp(np.arange(self.settings.horizon), knots, row) for row in np.eye(_KNOTS)]
        )
        self._replan(task.draw_start(np.random.default_rng(0)), self.begin(0))  # loads the kernels

    def begin(self, seed: int) -> SamplerMemory:
        idle = self.model.clip(np.zeros((self.settings.horizon, self.model.nu)))
        return SamplerMemory(np.random.default_rng(seed), idle, np.zeros(self.model.nu))

    def act(self, obs: Array, memory: SamplerMemory) -> Array:
        s = self.settings
        since = memory.clock % (s.replan_every * s.stride)
        if since == 0:
            memory.controls = memory.controls[
                np.minimum(np.arange(s.horizon) + s.replan_every, s.horizon - 1)
            ]
            self._replan(self._sense(obs, None), memory)
        memory.clock += 1
        memory.last_action = memory.controls[since // s.stride]
        return memory.last_action.copy()

    def _replan(self, x: Array, memory: SamplerMemory) -> None:
        spreads = _LEAST_SPREAD ** memory.rng.random((self.samples, 1, 1))
        spreads[0] = 0.0
        noise = spreads * memory.rng.normal(size=(self.samples, _KNOTS, self.model.nu))
        batch = self.model.allocate(self.samples, self.settings.horizon, forces=False)
        batch.states[:, 0] = x
        batch.controls[:] = memory.controls + self._basis @ noise * control_reach(self.model)
        self.model.simulate(batch)
        costs = self._cost.batch_costs(
            batch.states, batch.controls, memory.last_action, memory.clock
        )
        usable = (batch.completed == self.settings.horizon) & np.isfinite(costs)
        if usable.any():
            excess = costs[usable] - costs[usable].min()
            weights = np.exp(-excess / max(self.temperature * costs[usable].min(), 1e-12))
            memory.controls = self.model.clip(
                np.tensordot(weights / weights.sum(), batch.controls[usable], 1)
            )
