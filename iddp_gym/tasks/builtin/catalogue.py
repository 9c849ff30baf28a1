"""The built-in tasks by their environment ids."""

from collections.abc import Callable

from iddp_gym.tasks.builtin.leg import leg_balance, leg_stand_up
from iddp_gym.tasks.builtin.pendulum import double_pendulum
from iddp_gym.tasks.task import Task

TASKS: dict[str, Callable[..., Task]] = {
    "iddp_gym/DoublePendulum-v0": double_pendulum,
    "iddp_gym/LegStandUp-v0": leg_stand_up,
    "iddp_gym/LegBalance-v0": leg_balance,
}
