"""How often one 4 s plan from `guess="auto"` meets the stand-up's success rule."""

import functools
import time

import iddp_gym as ig
from iddp_gym.envs.ids import make
from iddp_gym.support.jobs import Job, available_cores, run_jobs


def plan_from(seed: int) -> dict[str, float]:
    env = make("LegStandUp-v0").unwrapped
    env.reset(seed=seed)
    began = time.process_time()
    plan = ig.solve(ig.Problem(env.task.dynamics, env.task.cost, env.state, 400), guess="auto")
    seconds = time.process_time() - began
    return {"successes": env.task.success(plan.states), "cost": plan.cost, "CPU seconds": seconds}


if __name__ == "__main__":
    jobs = [Job(seed, functools.partial(plan_from, seed)) for seed in range(1000, 1020)]
    results = run_jobs(jobs, workers=available_cores())
    totals = {name: sum(result[name] for result in results) for name in results[0]}
    print(f"{totals.pop('successes')} of {len(results)} succeed.")
    for name, total in totals.items():
        print(f"Mean {name}: {total / len(results):.1f}")
