"""Success, return and replan times of the default policy on the three tasks, on one core."""

import numpy as np

import iddp_gym as ig
from iddp_gym.cli.console import show_table
from iddp_gym.compare.report.tables import duration
from iddp_gym.envs.ids import make
from iddp_gym.evaluation.evaluate import REPORT_SEEDS
from iddp_gym.evaluation.playing import run_episode
from iddp_gym.tasks.builtin.catalogue import TASKS


def measure(env_id: str) -> list[str]:
    env = make(env_id)
    policy, successes, returns, first, later = ig.IDDPPolicy.from_env(env), 0, [], [], []
    for seed in REPORT_SEEDS:
        trace = run_episode(env, policy, seed)
        successes += bool(trace.success)
        returns.append(sum(trace.rewards))
        first.append(policy.stats.replan_times[0])
        later.extend(policy.stats.replan_times[1:])
    gap = policy.settings.replan_every * policy.model.dt
    times = gap, *np.percentile(later, (50, 99)), max(first)
    in_time = f"{np.mean(np.array(first + later) < gap):.2%}"
    return [env_id, str(successes), f"{np.mean(returns):.0f}", *map(duration, times), in_time]


if __name__ == "__main__":
    header = [
        "Task",
        "Successes",
        "Mean return",
        "Gap",
        "Median replan",
        "99%",
        "Slowest first",
        "Within the gap, firsts included",
    ]
    show_table("Seeds 1000 to 1099", header, map(measure, TASKS))
