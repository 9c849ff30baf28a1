"""A model's actuators, and their activations under an integrator."""

import math

import mujoco
import numpy as np

from iddp_gym.dynamics.loading.tree import UNLIMITED, disabled
from iddp_gym.engine.model import ACTIVATION, ACTUATOR
from iddp_gym.support.types import Array, Records

INTEGRATOR, FILTER, EXACT_FILTER = (
    int(getattr(mujoco.mjtDyn, f"mjDYN_{name}")) for name in ("INTEGRATOR", "FILTER", "FILTEREXACT")
)


def control_range(mj: mujoco.MjModel) -> Array:
    limited = mj.actuator_ctrllimited[:, None] & (not disabled(mj, "CLAMPCTRL"))
    return np.ascontiguousarray(np.where(limited, mj.actuator_ctrlrange, UNLIMITED).T)


def _is_off(mj: mujoco.MjModel, k: int) -> bool:
    group = int(mj.actuator_group[k])
    return disabled(mj, "ACTUATION") or bool(
        0 <= group <= 30 and mj.opt.disableactuator >> group & 1
    )


def build_actuators(mj: mujoco.MjModel) -> Records:
    actuators = np.zeros(mj.nu, ACTUATOR)
    for k, motor in enumerate(actuators):
        motor.force_range, motor.activation = UNLIMITED, mj.actuator_actadr[k]
        if _is_off(mj, k):
            continue
        affine = mj.actuator_gaintype[k] == int(mujoco.mjtGain.mjGAIN_AFFINE)
        motor.gain = mj.actuator_gainprm[k, :3] * (1, affine, affine)
        if mj.actuator_biastype[k] == int(mujoco.mjtBias.mjBIAS_AFFINE):
            motor.bias = mj.actuator_biasprm[k, :3]
        if mj.actuator_forcelimited[k]:
            motor.force_range = mj.actuator_forcerange[k]
    return actuators


def build_activations(mj: mujoco.MjModel, h: float, implicitness: float, stages: int) -> Records:
    """For a θ-method of one stage, or for RK4."""
    activations = np.zeros(mj.na, ACTIVATION)
    for k in np.flatnonzero(mj.actuator_actadr >= 0).tolist():
        activation, kind = activations[mj.actuator_actadr[k]], mj.actuator_dyntype[k]
        activation.actuator, activation.range = k, UNLIMITED
        if disabled(mj, "ACTUATION"):
            continue
        if mj.actuator_actlimited[k]:
            activation.range = mj.actuator_actrange[k]
        if _is_off(mj, k):
            continue
        decay = 0.0 if kind == INTEGRATOR else 1.0 / max(mj.actuator_dynprm[k, 0], mujoco.mjMINVAL)
        activation.drive, activation.decay = decay or 1.0, decay
        step = -math.expm1(-h * decay) / decay if kind == EXACT_FILTER else h
        activation.early = step * mj.actuator_actearly[k]
        if stages == 1:
            step = step if kind == EXACT_FILTER else h / (1.0 + implicitness * h * decay)
            activation.times[[0, -1]] = implicitness * step, step
        else:
            for s, node in enumerate((0.5, 0.5, 1.0)):
                activation.times[s + 1] = node * h * (1.0 - decay * activation.times[s])
            activation.times[-1] = step * (1.0 - decay * activation.times[:4] @ (1, 2, 2, 1) / 6.0)
    return activations
