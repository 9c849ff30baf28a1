"""The robots that ship with the package."""

import functools
from pathlib import Path

from iddp_gym.dynamics.load import load_model
from iddp_gym.dynamics.robot_model import RobotModel

ASSETS = Path(__file__).resolve().parents[2] / "assets"


@functools.cache
def shipped_robot(name: str) -> RobotModel:
    return load_model(ASSETS / f"{name}.xml")
