"""Loads a user's Stable-Baselines3 files. They are pickles, so only on the user's word."""

import io
import pickle
from pathlib import Path
from typing import Any

from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.save_util import load_from_zip_file

from iddp_gym.evaluation.simple_policies import Predictor
from iddp_gym.support.storage import FileFormatError

# By the module of the saved policy's class. A2C shares PPO's policy, and DDPG shares TD3's.
_ALGORITHMS: dict[str, Any] = {"common": PPO, "sac": SAC, "td3": TD3}


def normaliser_beside(path: Path) -> Path | None:
    """The agent's `VecNormalize` file: NAME.pkl, or vecnormalize.pkl beside it or in NAME/."""
    places = (
        path.with_suffix(".pkl"),
        path.with_name("vecnormalize.pkl"),
        path.with_suffix("") / "vecnormalize.pkl",
    )
    return next((place for place in places if place.is_file()), None)


def load_zip(content: bytes, normaliser: bytes | None = None, *, name: str) -> Any:
    try:
        data = load_from_zip_file(io.BytesIO(content), device="cpu")[0] or {}
        if "best_agent" in data:  # a checkpoint of our own `train`
            return data["best_agent"]
        algorithm = _ALGORITHMS[data["policy_class"].__module__.split(".")[1]]
        model = algorithm.load(io.BytesIO(content), device="cpu")
        return Predictor(model, pickle.loads(normaliser).normalize_obs if normaliser else None)
    except Exception as error:  # unpickling can raise anything
        raise FileFormatError(
            f"'{name}' is not a whole PPO, A2C, SAC, TD3 or DDPG agent ({type(error).__name__}: "
            f"{error}). For other kinds, load it yourself and pass module:callable."
        ) from None
