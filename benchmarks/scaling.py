"""How time and memory grow with the method, the horizon, joints, contacts, geoms and threads."""

import tracemalloc
from collections.abc import Callable

import numpy as np
from arms import arm
from harness import interleaved, seconds_of, timed

import iddp_gym as ig
from iddp_gym.cli.console import show_table
from iddp_gym.compare.report.tables import duration
from iddp_gym.envs.ids import make
from iddp_gym.evaluation.playing import run_episode
from iddp_gym.paper.pendulum import swing_up_problem


def per_step(problem: ig.Problem, method: str = "ilqr", iterations: int = 5) -> Callable[[], float]:
    def measure() -> float:
        plans = []
        seconds = seconds_of(
            lambda: plans.append(ig.solve(problem, method, iterations, regularization=1.0))
        )
        return seconds / (plans[0].iterations * problem.horizon)

    return measure


def peak_megabytes(work: Callable[[], object]) -> float:
    """Kernels allocate nothing, so NumPy's arrays, which are traced, are all of it."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def show_growth(title: str, problems: dict[object, ig.Problem], method: str = "ilqr") -> None:
    sides = [per_step(problem, method) for problem in problems.values()]
    rows = [
        [str(size), duration(seconds), f"{peak_megabytes(side):.1f}"]
        for size, side, seconds in zip(problems, sides, interleaved(*sides, rounds=3), strict=True)
    ]
    show_table("", [title, "Time per step and iteration", "Memory (MB)"], rows)


def holding(model: ig.RobotModel, horizon: int = 50) -> ig.Problem:
    x0 = model.rest_state()
    cost = ig.Cost([ig.costs.State(x0), ig.costs.Control(1e-3)], [ig.costs.State(x0, 10.0)])
    return ig.Problem(ig.RobotDynamics(model, 0.002), cost, x0, horizon)


def policy_memory(steps: int = 100_000) -> None:
    task = make("DoublePendulum-v0").unwrapped.task
    env, policy = ig.TaskEnv(task), ig.IDDPPolicy(task)
    obs = env.reset(seed=0)[0]
    tracemalloc.start()
    for step in range(1, steps + 1):
        obs = env.step(policy(obs))[0]
        if step % (steps // 4) == 0:
            print(
                f"After {step} policy steps: {tracemalloc.get_traced_memory()[0] / 1e6:.2f} MB held"
            )
    tracemalloc.stop()


def threads() -> None:
    env = make("Humanoid-v5", max_episode_steps=30)
    policies = [ig.IDDPPolicy.from_env(env, threads=count) for count in (1, 2)]
    if not np.array_equal(*(run_episode(env, policy, 0).states for policy in policies)):
        raise SystemExit("two threads changed the episode")
    one, two = interleaved(
        *(timed(lambda p=policy: run_episode(env, p, 0)) for policy in policies), rounds=3
    )
    print(f"Humanoid on two threads: {one / two:.2f} times as fast")


if __name__ == "__main__":
    for integrator in ("semi_implicit_euler", "forward_euler", "backward_euler"):
        swing_up = swing_up_problem(integrator)
        ilqr, ddp = interleaved(per_step(swing_up, "ilqr", 20), per_step(swing_up, "ddp", 20))
        print(f"{integrator}: a DDP iteration takes {ddp / ilqr:.1f} of iLQR's")
    horizons = {
        n: swing_up_problem("semi_implicit_euler", timestep=5 / n, steps=n)
        for n in (500, 5000, 50_000)
    }
    for method in ("ilqr", "ddp"):
        show_growth(f"Pendulum's horizon, {method}", horizons, method)
    leg = make("LegStandUp-v0").unwrapped.task
    start = leg.draw_start(np.random.default_rng(0))
    show_growth(
        "Leg's horizon", {n: ig.Problem(leg.dynamics, leg.cost, start, n) for n in (400, 4000)}
    )
    show_growth("Joints", {n: holding(arm(n)) for n in (6, 18, 60, 180)})
    show_growth("Contacts touching", {n: holding(arm(6, n)) for n in (8, 24, 80)})
    show_growth("Geoms, eight touching", {n: holding(arm(6, 8, n)) for n in (20, 200, 2000)})
    threads()
    policy_memory()
