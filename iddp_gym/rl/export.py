"""Turns a Stable-Baselines3 model into an `Agent`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from torch import nn

from iddp_gym.rl.agent import Agent
from iddp_gym.support.types import Array

_ACTIVATIONS: dict[Any, str] = {nn.Tanh: "tanh", nn.ReLU: "relu"}
_INERT = (nn.Flatten, nn.Identity, nn.Dropout, nn.Sequential)
_PROBES, _TOLERANCE = 256, 1e-3
_WAY_OUT = "ig.evaluate runs the model itself."


def export_agent(
    model: Any, normaliser: Any = None, hold: int = 1, training: dict[str, Any] | None = None
) -> Agent:
    """The deterministic policy of a PPO, A2C, SAC, TQC or CrossQ model with an `MlpPolicy`.

    The agent is checked against the model's `predict`, and refused if their actions differ.

    Args:
        normaliser: the `VecNormalize` that it was trained behind; by default the model's own.
    """
    layers, activation = _perceptron(_actor_parts(model))
    normaliser, statistics = normaliser or model.get_vec_normalize_env(), None
    if normaliser is not None and normaliser.norm_obs:
        deviation = np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)
        statistics = normaliser.obs_rms.mean, deviation, normaliser.clip_obs
    limits = model.action_space.low, model.action_space.high
    squash = model.policy.squash_output
    agent = Agent(layers, activation, limits, squash, statistics, hold, training)

    rng = np.random.default_rng(0)
    probes = rng.normal(size=(_PROBES, *model.observation_space.shape))
    probes *= np.geomspace(0.03, 10.0, _PROBES)[:, None]
    observations = normaliser.unnormalize_obs(probes) if statistics else probes
    seen = normaliser.normalize_obs(observations) if statistics else observations
    expected = model.predict(seen, deterministic=True)[0]
    miss = np.abs(agent.network(observations) - expected).max()
    if not miss <= _TOLERANCE * np.abs(expected).max():
        raise ValueError(
            f"cannot export this {type(model.policy).__name__}: its layers alone give actions that "
            f"differ from predict's by {miss:.2g}, so it computes something more. {_WAY_OUT}"
        )
    return agent


def _actor_parts(model: Any) -> list[nn.Module]:
    policy = getattr(model, "policy", None)
    actor, body = getattr(policy, "actor", None), getattr(policy, "mlp_extractor", None)
    if policy is not None and all(
        isinstance(space, Box) and len(space.shape) == 1
        for space in (model.observation_space, model.action_space)
    ):
        if actor is not None and hasattr(actor, "latent_pi"):
            return [actor.features_extractor, actor.latent_pi, actor.mu]
        if body is not None and hasattr(body, "policy_net"):
            return [policy.pi_features_extractor, body.policy_net, policy.action_net]
    raise ValueError(
        "only PPO, A2C, SAC, TQC and CrossQ on vectors of real observations and actions can be "
        f"exported, got {model!r}"
    )


def _perceptron(parts: Iterable[nn.Module]) -> tuple[list[tuple[Any, Any]], str]:
    """The linear layers, each with the batch normalisation before it folded in."""
    leaves: list[Any] = [m for part in parts for m in part.modules() if not list(m.children())]
    layers, activations, norm = [], set(), None
    for module in leaves:
        if isinstance(module, nn.Linear):
            weights = _values(module.weight)
            biases = np.zeros(len(weights)) if module.bias is None else _values(module.bias)
            if norm is not None:
                scale = _values(norm.scale) / np.sqrt(_values(norm.ra_var) + norm.eps)
                biases = biases + weights @ (_values(norm.bias) - scale * _values(norm.ra_mean))
                weights, norm = weights * scale, None
            layers.append((weights.astype(np.float32), biases.astype(np.float32)))
        elif type(module) in _ACTIVATIONS:
            activations.add(_ACTIVATIONS[type(module)])
        elif type(module).__name__ == "BatchRenorm1d":  # CrossQ's
            norm = module
        elif not isinstance(module, _INERT):
            raise ValueError(
                f"cannot export a network with {type(module).__name__}: an agent has linear "
                f"layers, and tanh or ReLU. {_WAY_OUT}"
            )
    if len(activations) > 1:
        raise ValueError(f"cannot export a network that mixes tanh and ReLU. {_WAY_OUT}")
    return layers, activations.pop() if activations else "tanh"


def _values(tensor: Any) -> Array:
    return tensor.detach().cpu().numpy().astype(np.float64)
