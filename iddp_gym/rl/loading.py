"""Loads a user's Stable-Baselines3 files. They are pickles, so only on the user's word."""

import io
import pickle
import re
from pathlib import Path
from typing import Any

from stable_baselines3 import TD3
from stable_baselines3.common.save_util import load_from_zip_file

from iddp_gym.evaluation.simple_policies import Predictor
from iddp_gym.rl.models import CLASSES
from iddp_gym.support.storage import FileFormatError

_NORMALISER = re.compile(r"[-_.]?vec[-_]?norm[a-z]*[-_.]?", re.IGNORECASE)


def normaliser_beside(path: Path) -> Path | None:
    """The agent's `VecNormalize` file, by the names that Stable-Baselines3 and its Zoo give it.

    Raises:
        ValueError: there are such files, but which is this agent's is not clear.
    """
    own = path.with_suffix(".pkl")
    if own.is_file():
        return own
    beside = [file for file in sorted(path.parent.glob("*.pkl")) if _NORMALISER.search(file.stem)]
    # CheckpointCallback puts rl_model_vecnormalize_64_steps.pkl beside rl_model_64_steps.zip.
    named = [file for file in beside if _NORMALISER.sub("_", file.stem).strip("_") == path.stem]
    shared = [file for file in beside if _NORMALISER.fullmatch(file.stem)]
    # The Zoo keeps it in a folder that is named after the environment, as its final agent is.
    zoo = [
        file
        for file in sorted(path.parent.glob("*/vecnormalize.pkl"))
        if file.parent.name == path.stem or file.with_name("config.yml").exists()
    ]
    found = named or shared or zoo
    if len(found) == 1 or not (found or beside):
        return found[0] if found else None
    raise ValueError(
        f"cannot tell which of {', '.join(str(file) for file in (found or beside)[:4])} normalises "
        f"'{path}'. Copy the right one to '{own}' or, if it needs none, move the agent to a folder "
        "of its own."
    )


def load_zip(content: bytes, normaliser: bytes | None = None, *, name: str) -> Any:
    try:
        data = load_from_zip_file(io.BytesIO(content), device="cpu")[0] or {}
        if "best_agent" in data:  # a checkpoint of our own `train`
            return data["best_agent"]
        # A2C shares PPO's policy, and DDPG shares TD3's.
        algorithms = {a.policy_aliases["MlpPolicy"]: a for a in (*CLASSES.values(), TD3)}
        kinds = [algorithms[base] for base in data["policy_class"].__mro__ if base in algorithms]
        model = kinds[0].load(io.BytesIO(content), device="cpu")
        return Predictor(model, pickle.loads(normaliser).normalize_obs if normaliser else None)
    except Exception as error:  # unpickling can raise anything
        raise FileFormatError(
            f"'{name}' is not a whole PPO, A2C, SAC, TQC, CrossQ, TD3 or DDPG agent "
            f"({type(error).__name__}: {error}). For other kinds, load it yourself and pass "
            "module:callable."
        ) from None
