"""The two contact laws. They are the same convex problem, so each is only a set of numbers."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import mujoco
import numpy as np

from iddp_gym.dynamics.errors import UnsupportedModelError
from iddp_gym.dynamics.loading.candidates import Candidate
from iddp_gym.dynamics.loading.support import WAY_OUT
from iddp_gym.dynamics.loading.tree import disabled
from iddp_gym.dynamics.robot_model import RobotModel
from iddp_gym.engine.model import (
    CONE,
    CONSTRAINT,
    DRY_FRICTION,
    INTERVAL,
    PYRAMID,
    SEGMENTS,
)
from iddp_gym.support import checks
from iddp_gym.support.types import Array, Records


@dataclass(frozen=True)
class SoftContact:
    """The paper's law, for contacts and joint limits: f = P(-(J a + J v / h + gap / h²) / R).

    Args:
        R: the regulariser in 1/kg, one number or `(normal, tangent)`. Larger is softer.
        h: the law's time constant in seconds: at least the timestep, which is its default.
    """

    R: float | tuple[float, float] = 0.1
    h: float | None = None

    def __post_init__(self) -> None:
        values = checks.array("R", self.R)
        if values.shape not in ((), (2,)) or (values <= 0).any():
            raise ValueError(f"R must be one number or (normal, tangent), above 0; got {self.R!r}")
        object.__setattr__(self, "R", tuple(values.tolist()) if values.ndim else float(values))
        if self.h is not None:
            checks.positive("h", self.h)

    def configure(
        self, record: Any, candidate: Candidate, mj: mujoco.MjModel, timestep: float
    ) -> None:
        h = timestep if self.h is None else self.h
        normal, tangent = self.R if isinstance(self.R, tuple) else (self.R, self.R)
        # A constant impedance of ½ makes R equal the weight, and halves the stiffness.
        record.anticipates, record.impedance, record.weight = True, 0.5, normal
        record.stiffness, record.damping = 2.0 / h**2, 1.0 / h
        record.midway = 0.5 if record.kind == SEGMENTS else 0.0
        _make_cone_round(record, candidate.friction, normal / tangent)


@dataclass(frozen=True)
class MujocoContact:
    """MuJoCo's law, with the solref, solimp, margins and cone that the model gives.

    Args:
        softening: for planning; 0 is MuJoCo's law exactly. Above 0, R grows by the factor
            1 + softening and the impedance rises from zero, so that no force jumps on touching.
    """

    softening: float = 0.0

    def __post_init__(self) -> None:
        checks.nonnegative("softening", self.softening)

    def configure(
        self, record: Any, candidate: Candidate, mj: mujoco.MjModel, timestep: float
    ) -> None:
        start, end, width, middle, power = candidate.solimp
        start, end, middle = np.clip((start, end, middle), mujoco.mjMINIMP, mujoco.mjMAXIMP)
        time_constant, damping_ratio = candidate.solref
        if time_constant > 0:
            if not disabled(mj, "REFSAFE"):
                time_constant = max(time_constant, 2.0 * timestep)
            record.stiffness = 1.0 / (end * time_constant * damping_ratio) ** 2
            record.damping = 2.0 / (end * time_constant)
        else:
            record.stiffness, record.damping = -time_constant / end**2, -damping_ratio / end
        if width <= mujoco.mjMINVAL:
            start = end = 0.5 * (start + end)
        record.margin, record.midway = candidate.margin, 0.5
        record.weight = max(candidate.inverse_weight, mujoco.mjMINVAL)
        if record.kind == DRY_FRICTION:
            end = start
        elif self.softening > 0:
            start, width = mujoco.mjMINIMP, max(width, _SOFTENED_WIDTH * self.softening)
            record.weight *= 1.0 + self.softening
        record.impedance = start, end, width, middle, max(power, 1.0)

        friction = np.maximum(candidate.friction, mujoco.mjMINMU)
        if record.rows > 1 and mj.opt.cone == int(mujoco.mjtCone.mjCONE_PYRAMIDAL):
            record.force_set, record.row_scale = PYRAMID, (1.0, *friction)
            record.weight *= 2.0 * friction[0] ** 2 * (1.0 + friction[0] ** 2) / mj.opt.impratio
        else:
            _make_cone_round(record, friction, mj.opt.impratio)


ContactLaw: TypeAlias = SoftContact | MujocoContact

_SOFTENED_WIDTH = 0.005  # metres or radians over which the impedance rises, per unit of softening


def _make_cone_round(record: Any, friction: Array, ratio: float) -> None:
    """Scale the rows so that the inverse is a Euclidean projection; `ratio` is Rn / Rt."""
    record.force_set = INTERVAL if record.kind == DRY_FRICTION else CONE
    record.row_scale = 1.0
    if friction[0] > 0:
        record.row_scale[1:] = math.sqrt(ratio) * friction / friction[0]
        record.slope = friction[0] / math.sqrt(ratio)
    else:
        record.rows = 1


def build_constraints(model: RobotModel, law: ContactLaw, timestep: float) -> Records:
    if isinstance(law, MujocoContact):
        _check_mujoco_options(model.mujoco)
    elif not isinstance(law, SoftContact):
        raise ValueError(f"contact must be SoftContact(...) or MujocoContact(), got {law!r}")
    elif law.h is not None and law.h < timestep * (1.0 - 1e-12):
        raise ValueError(f"h must be at least the timestep {timestep} to be stable, got {law.h}")
    candidates = model.contacts.candidates + model.joint_constraints
    records: Records = np.zeros(len(candidates), CONSTRAINT)
    for record, candidate in zip(records, candidates, strict=True):
        for field, value in candidate.geometry.items():
            record[field] = value
        record.rows = candidate.condim
        law.configure(record, candidate, model.mujoco, timestep)
        if record.rows > 1:
            record.sliding_friction = candidate.friction[:2].max()
            record.turning_friction = candidate.friction[2:].max()
        if record.kind == DRY_FRICTION:
            record.stiffness = 0.0
    records["row"] = np.cumsum(records["rows"]) - records["rows"]
    return records


def _check_mujoco_options(mj: mujoco.MjModel) -> None:
    options = {"option solmix": mj.opt.solmix, "option noslip_iterations": mj.opt.noslip_iterations}
    for flag in ("sleep", "diagexact", "ipc", "speculative"):
        bit = int(getattr(mujoco.mjtEnableBit, f"mjENBL_{flag.upper()}"))
        options[f"flag {flag}"] = mj.opt.enableflags & bit
    for name, used in options.items():
        if used:
            raise UnsupportedModelError(f"MujocoContact lacks the {name}. Remove it, {WAY_OUT}.")
