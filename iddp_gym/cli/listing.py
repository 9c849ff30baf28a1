"""`iddp-gym list`."""

from iddp_gym.cli.console import show_table
from iddp_gym.rl.baselines import baseline_paths, shipped_algorithms
from iddp_gym.tasks.builtin.catalogue import TASKS
from iddp_gym.tasks.registry import DECLARATIONS


def list_tasks() -> None:
    """List the environments that the planner solves as they are.

    Example: iddp-gym list
    """
    rows = []
    for env_id, build in TASKS.items():
        task = build()
        agents = ", ".join(
            f"{algo} x{len(baseline_paths(env_id, algo))}" for algo in shipped_algorithms(env_id)
        )
        rows.append([env_id, f"{task.steps} x {task.dynamics.dt} s", agents, build.__doc__ or ""])
    show_table("Tasks", ["Id", "Steps", "Baselines", "Goal"], rows)
    suite = [env_id for env_id in DECLARATIONS if env_id.startswith("dm_control/")]
    print("Gymnasium's own robots:", ", ".join(sorted(DECLARATIONS.keys() - suite)))
    print("DeepMind Control (the control-suite extra):", *sorted(suite), sep="\n  ")
