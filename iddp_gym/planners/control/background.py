"""A policy against a real clock: replans run in a thread, and the control call never waits."""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from iddp_gym.costs.cost import BoundCost
from iddp_gym.dynamics.interface import OPEN_LOOP, Dynamics
from iddp_gym.planners.control.law import ROUNDING, Law, between
from iddp_gym.planners.control.planner import Planned, Planner, tick_of
from iddp_gym.planners.control.stats import Replan
from iddp_gym.support import checks
from iddp_gym.support.types import Array

if TYPE_CHECKING:
    from iddp_gym.planners.control.planning_policy import PlanningPolicy

_LATENCIES_KEPT = 5


class PlannerError(RuntimeError):
    """A planner in the background has died, or has fallen behind the clock."""


class _Job(NamedTuple):
    """Its times are those at which actions arrive."""

    asked: float
    start: float
    state: Array
    expected: Array | None
    future: Future[tuple[Planned | None, Replan]]


class Controller:
    """`controller(obs, time)` gives the action, within a `with` block. The block is one episode.

    It reads no clock but the times that it is given.

    Attributes:
        plan_age: the seconds since the start of the plan that gave the last action, or since the
            first call while there is none.
    """

    def __init__(self, policy: "PlanningPolicy", max_age: float | None) -> None:
        self._policy, self.plan_age = policy, 0.0
        self._max_age = None if max_age is None else checks.positive("max_age", max_age)
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        policy = self._policy
        policy.reset()
        self._memory = policy.begin(policy.seed)
        self._origin: float | None = None
        self._time, self._last_start = -math.inf, -math.inf
        self._job: _Job | None = None
        self._ready: Planned | None = None  # waits for its start
        self._latencies: deque[float] = deque(maxlen=_LATENCIES_KEPT)
        self._death: BaseException | None = None
        self._updates: deque[tuple[str, dict[str, Any]]] = deque()
        self.cost = self._own_cost()
        self._pool = ThreadPoolExecutor(1, "iddp-gym-planner")
        self._pool.submit(int).result()  # starts the thread
        policy.controller = self
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        """Waits for the replan that is under way."""
        pool, self._pool = self._open_pool(), None
        try:
            pool.shutdown()
        finally:
            self._policy.controller = None
        if self._policy.planner is not None:
            self._apply_updates(self._policy.planner)
        if kind is None and self._job is not None and self._death is None:
            self._result(self._job)

    def prepare(self, obs: Any) -> None:
        """Plan from this observation and wait, so that the first call already has a plan."""
        self._open_pool()
        if self._origin is not None or self._job is not None:
            raise RuntimeError("prepare must come once, before the controller's first call")
        policy, observation = self._policy, self._policy.checked(obs)
        x, _ = policy.foresee(0.0, observation, policy.begin(policy.seed))
        self._ask(policy.delay * policy.tick, x, None, observation, lead=0.0)
        self.wait()

    def wait(self, timeout: float | None = None) -> bool:
        """Until no replan is under way, or for so many seconds; False if one still is.

        With it after each call, a simulation that outruns the planner gives the same episode
        every time.
        """
        return self._job is None or not wait([self._job.future], timeout).not_done

    def __call__(self, obs: Any, time: float) -> Array:
        """`time` is when the observation was made, in seconds from any origin.

        Raises:
            PlannerError: a replan raised, or the newest plan is older than `max_age`. After the
                latter, calls succeed again once a plan arrives.
        """
        self._open_pool()
        policy, memory = self._policy, self._memory
        observation, t = policy.checked(obs), self._elapsed(time)
        arrival = t + policy.delay * policy.tick
        self._collect(arrival)
        x, expected = policy.foresee(t, observation, memory)
        if self._job is None and self._ready is None:
            self._ask(arrival, x, expected, observation, self._lead())
        self._check_age(arrival)
        return policy.send(arrival, x, memory)

    def defer(self, name: str, changes: dict[str, Any]) -> None:
        """An update that `cost` has taken, for the planner to take between two replans."""
        self._updates.append((name, changes))

    def _own_cost(self) -> BoundCost | None:
        """On which `update` is checked, while the planner's is in use."""
        if (planner := self._policy.planner) is None:
            return None
        cost = BoundCost(planner.task.cost, planner.model, planner.stride)
        for name, changes in self._policy.cost.updates().items():
            cost.update(name, **changes)
        return cost

    def _open_pool(self) -> ThreadPoolExecutor:
        if self._pool is None:
            raise RuntimeError("a controller works only inside `with policy.background() as …:`")
        return self._pool

    def _elapsed(self, time: Any) -> float:
        now = float(checks.array("time", time, ()))
        if now < self._time:
            raise ValueError(
                f"time must not go back, got {now} after {self._time}; for a new episode, open a "
                "new policy.background()"
            )
        self._time, self._origin = now, now if self._origin is None else self._origin
        return now - self._origin

    def _result(self, job: _Job) -> tuple[Planned | None, Replan]:
        if error := job.future.exception():
            self._death = error
            raise PlannerError(f"the planner died of {type(error).__name__}: {error}") from error
        return job.future.result()

    def _collect(self, arrival: float) -> None:
        policy, job, slack = self._policy, self._job, ROUNDING * self._policy.tick
        if job is not None and job.future.done():
            (self._ready, record), self._job = self._result(job), None
            policy.record(self._ready, record, job.state, job.expected)
            # A first replan takes longer than the rest, so it says nothing of them.
            if self._memory.planned is not None:
                self._latencies.append(arrival - job.asked)
                policy.stats.late_replans += arrival > job.start + policy.tick - slack
        if self._ready is not None and arrival >= self._ready.law.start - slack:
            self._memory.planned, self._ready = self._ready, None

    def _lead(self) -> float:
        """How long the next replan is expected to take."""
        planner = self._policy.planner
        if self._memory.planned is None and planner is not None:
            return planner.tick * planner.stride * planner.replan_every
        return sorted(self._latencies)[-2:][0] if self._latencies else self._policy.tick

    def _ask(
        self, arrival: float, x: Array, expected: Array | None, obs: Array, lead: float
    ) -> None:
        """Start a replan, if one that starts now is due when it will be ready."""
        policy, memory = self._policy, self._memory
        if (planner := policy.planner) is None:
            return
        old, step = memory.planned, planner.tick * planner.stride
        lead = min(lead, 0.5 * step * planner.horizon)
        base, grid = (old.law.start, step) if old else (0.0, planner.tick)
        start = base + grid * math.ceil((arrival + lead - base) / grid - ROUNDING)
        due = self._last_start + step * planner.replan_every
        if arrival + lead + planner.tick * (1.0 - ROUNDING) <= due:
            return
        start = self._last_start = max(start, due)
        goals, previous = policy.goals_in(obs, memory), memory.underway.last

        def replan() -> tuple[Planned | None, Replan]:
            self._apply_updates(planner)
            law, idle = (old.law, previous) if old else (None, policy.holding(x[None])[0])
            ahead = _rolled(planner.task.dynamics, x, law, idle, arrival, start) or (x, previous)
            return planner.replan(start, ahead[0], goals, ahead[1], old, memory.rng)

        self._job = _Job(arrival, start, x, expected, self._open_pool().submit(replan))

    def _apply_updates(self, planner: Planner) -> None:
        planner.refresh()
        while self._updates:
            name, changes = self._updates.popleft()
            planner.cost.update(name, **changes)

    def _check_age(self, arrival: float) -> None:
        policy, planned = self._policy, self._memory.planned
        self.plan_age = arrival - (planned.law.start if planned else policy.delay * policy.tick)
        if (planner := policy.planner) is None:
            return
        limit = self._max_age or planner.tick * planner.stride * planner.horizon
        if self.plan_age <= limit + ROUNDING * planner.tick:
            return
        if policy.stats.recent and policy.stats.recent[-1].cost_after == math.inf:
            cure = f"Its last replan found none: {policy.stats.recent[-1].status}"
        elif planned is None:
            cure = "Call controller.prepare(obs) before the loop, which waits for the first"
        else:
            cure = "Give it fewer iterations or rivals, or a deadline"
        raise PlannerError(
            f"the planner has fallen behind: no new plan for {self.plan_age:.3g} s, and max_age "
            f"is {limit:.3g} s. {cure}."
        )


def _rolled(
    dynamics: Dynamics, x: Array, law: Law | None, idle: Array, start: float, end: float
) -> tuple[Array, Array] | None:
    """Where the law, or else the idle action, takes the state by `end`; and the last action."""
    ticks = (end - start) / tick_of(dynamics)
    if (steps := math.ceil(ticks - ROUNDING)) < 1:
        return None
    path, feedback = (
        dynamics.allocate(1, steps, False),
        law.sampled(start, steps) if law else OPEN_LOOP,
    )
    path.states[0, 0], path.controls[0] = x, feedback.controls if law else idle
    dynamics.simulate(path, feedback)
    if path.completed[0] < steps:
        return None
    last = between(dynamics.space, path.states[0, -2], path.states[0, -1], ticks - steps + 1)
    return last, path.controls[0, -1]
