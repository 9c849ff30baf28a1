"""Pickles that keep the edits made to an environment."""

import io
import pickle
from typing import Any

import cloudpickle
import numpy as np
from gymnasium.envs.mujoco import MujocoEnv
from gymnasium.utils import EzPickle

_PLAIN = (bool, int, float, str, tuple, np.number, np.ndarray)


def dumps(content: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(content)
    return stream.getvalue()


def faithful_copy(content: Any) -> Any:
    return pickle.loads(dumps(content))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Gymnasium's environments pickle only their constructor's arguments."""

    def reducer_override(self, item: Any) -> Any:
        if not isinstance(item, EzPickle):
            return super().reducer_override(item)
        # A MuJoCo environment's renderer cannot be pickled, nor can other kinds' simulators.
        whole = isinstance(item, MujocoEnv)
        attributes = {
            name: value
            for name, value in vars(item).items()
            if (name != "mujoco_renderer" if whole else _is_plain(value))
        }
        return (
            object.__new__,
            (type(item),),
            (item.__getstate__(), attributes),
            None,
            None,
            _restore,
        )


def _is_plain(value: Any) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, tuple) else isinstance(value, _PLAIN)


def _restore(env: Any, state: tuple[Any, dict[str, Any]]) -> None:
    env.__setstate__(state[0])
    vars(env).update(state[1])
    if isinstance(env, MujocoEnv):
        env.mujoco_renderer.model, env.mujoco_renderer.data = env.model, env.data
