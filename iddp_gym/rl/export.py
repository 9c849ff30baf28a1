"""Turns a Stable-Baselines3 model into an `Agent`."""

from typing import Any

import numpy as np
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.sac.policies import SACPolicy
from torch import nn

from iddp_gym.rl.agent import Agent

_ACTIVATIONS: dict[Any, str] = {nn.Tanh: "tanh", nn.ReLU: "relu"}


def export_agent(
    model: Any, normaliser: Any = None, hold: int = 1, training: dict[str, Any] | None = None
) -> Agent:
    """The deterministic policy of a PPO, A2C or SAC model with an `MlpPolicy`.

    Args:
        normaliser: the `VecNormalize` that it was trained behind; by default the model's own.
    """
    policy = model.policy
    if isinstance(policy, SACPolicy) and not policy.actor.use_sde:
        extractor, modules = (
            policy.actor.features_extractor,
            [*policy.actor.latent_pi, policy.actor.mu],
        )
    elif isinstance(policy, ActorCriticPolicy):
        extractor = policy.pi_features_extractor
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        raise ValueError(f"only PPO, A2C and SAC without gSDE can be exported, got {model!r}")
    if not isinstance(extractor, FlattenExtractor) or policy.activation_fn not in _ACTIVATIONS:
        raise ValueError("only an MlpPolicy with tanh or ReLU can be exported")
    layers = [
        (module.weight.detach().cpu().numpy(), module.bias.detach().cpu().numpy())
        for module in modules
        if isinstance(module, nn.Linear)
    ]
    normaliser, statistics = normaliser or model.get_vec_normalize_env(), None
    if normaliser is not None and normaliser.norm_obs:
        deviation = np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)
        statistics = normaliser.obs_rms.mean, deviation, normaliser.clip_obs
    limits = model.action_space.low, model.action_space.high
    activation = _ACTIVATIONS[policy.activation_fn]
    return Agent(layers, activation, limits, policy.squash_output, statistics, hold, training)
