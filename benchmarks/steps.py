"""How many of the policy's trial steps are rejected, and what it earns. It measures no time."""

from unittest import mock

import iddp_gym as ig
from iddp_gym.cli.console import show_table
from iddp_gym.envs.ids import make
from iddp_gym.planners.solver import descent

STEPS = {
    "DoublePendulum-v0": 500,
    "LegStandUp-v0": 400,
    "LegBalance-v0": 800,
    "Hopper-v5": 300,
    "HalfCheetah-v5": 60,
    "Humanoid-v5": 60,
}


def measure(env_id: str) -> list[str]:
    policy, trials, iterations, taken = ig.IDDPPolicy.from_env(make(env_id)), 0, 0, 0
    search, roll_out = descent.Descent._search_line, descent.roll_out

    def counted_search(*arguments):
        nonlocal iterations, taken
        result = search(*arguments)
        iterations, taken = iterations + 1, taken + (result[0] > 0.0)
        return result

    def counted_rollout(*arguments):
        nonlocal trials
        trials += 1
        return roll_out(*arguments)

    with (
        mock.patch.object(descent.Descent, "_search_line", counted_search),
        mock.patch.object(descent, "roll_out", counted_rollout),
    ):
        results = ig.evaluate(policy, env_id, range(1000, 1002), max_episode_steps=STEPS[env_id])
    figures = f"{trials / iterations:.2f}", f"{1 - taken / trials:.0%}"
    return [env_id, *figures, f"{results.returns.mean():.0f}"]


if __name__ == "__main__":
    header = ["Task", "Trials in an iteration", "Rejected", "Mean return"]
    show_table("Seeds 1000 and 1001", header, map(measure, STEPS))
