"""Refuses, by name, the physics that the engine lacks, so that none is dropped in silence."""

from collections.abc import Iterator
from typing import Any

import mujoco
import numpy as np

from iddp_gym.dynamics.errors import UnsupportedModelError
from iddp_gym.dynamics.loading.candidates import BOX, CAPSULE, CYLINDER, PLANE, SPHERE
from iddp_gym.dynamics.loading.names import name_of
from iddp_gym.dynamics.loading.pairs import Pair
from iddp_gym.dynamics.loading.tree import HINGE_JOINT, SLIDE_JOINT, disabled

WAY_OUT = "or plan through MuJoCo itself with ig.MujocoDynamics(model)"
MAX_DEGREES_OF_FREEDOM = 200


def check_size(mj: mujoco.MjModel) -> None:
    if mj.nv == 0:
        raise UnsupportedModelError("the model has no joint, so nothing can move; add one")
    if mj.nv > MAX_DEGREES_OF_FREEDOM:
        megabytes = 2 * 8 * (2 * mj.nv + mj.nu) ** 2 / 1e6
        raise UnsupportedModelError(
            f"the model has {mj.nv} degrees of freedom and the limit is {MAX_DEGREES_OF_FREEDOM}: "
            f"a plan would need about {megabytes:.0f} MB for each step. Weld or remove joints."
        )


def check_support(mj: mujoco.MjModel, pairs: list[Pair]) -> None:
    for feature in _unsupported_features(mj):
        raise UnsupportedModelError(f"the engine lacks {feature}. Remove it, {WAY_OUT}.")
    for pair in pairs:
        kinds = int(mj.geom_type[pair.first]), int(mj.geom_type[pair.second])
        on_plane = kinds[0] == PLANE and kinds[1] in (SPHERE, CAPSULE, CYLINDER, BOX)
        if not on_plane and not set(kinds) <= {SPHERE, CAPSULE}:
            first, second = _describe_geom(mj, pair.first), _describe_geom(mj, pair.second)
            raise UnsupportedModelError(
                f"the engine lacks collisions between {first} and {second}. Use spheres or "
                "capsules, leave the pair out (with contype and conaffinity, or with "
                f"load_model(self_collision=False) inside one robot), {WAY_OUT}."
            )


def _describe_geom(mj: mujoco.MjModel, geom: int) -> str:
    kind = mujoco.mjtGeom(mj.geom_type[geom]).name.removeprefix("mjGEOM_").lower()
    body = name_of(mj, "body", mj.geom_bodyid[geom])
    return f"{kind} '{name_of(mj, 'geom', geom)}' of body '{body}'"


def _unsupported_features(mj: mujoco.MjModel) -> Iterator[str]:
    options = {
        "fluid forces (option density)": mj.opt.density,
        "fluid forces (option viscosity)": mj.opt.viscosity,
        "flexible bodies (flex)": mj.nflex,
        "plugins (extension)": mj.nplugin,
        "actuators with several inputs": mj.nu != mj.nactuator,
        "contact overrides (flag override)": mj.opt.enableflags
        & int(mujoco.mjtEnableBit.mjENBL_OVERRIDE),
    }
    yield from (feature for feature, used in options.items() if used)
    for kind, feature, values in _element_features(mj):
        for index, value in enumerate(values):
            if np.any(value):
                yield f"{feature}, used by {kind} '{name_of(mj, kind, index)}'"


def _element_features(mj: mujoco.MjModel) -> Iterator[tuple[str, str, Any]]:
    """For each feature, what is non-zero in the elements that use it."""
    if not disabled(mj, "CONSTRAINT", "EQUALITY"):
        yield "equality", "equality constraints", mj.eq_active0
    for field in ("limited", "stiffness", "stiffnesspoly", "damping", "dampingpoly"):
        yield "tendon", f"tendon forces ({field})", getattr(mj, f"tendon_{field}")
    for field in ("frictionloss", "armature"):
        yield "tendon", f"tendon forces ({field})", getattr(mj, f"tendon_{field}")
    yield "body", "gravity compensation (gravcomp)", mj.body_gravcomp
    yield "joint", "polynomial stiffness", mj.jnt_stiffnesspoly
    yield "joint", "polynomial damping", mj.dof_dampingpoly[mj.jnt_dofadr]
    yield "joint", "plastic springs (springyield)", mj.jnt_plasticadr >= 0
    yield "geom", "adhesion", mj.geom_adhesion
    yield "geom", "moving surfaces (surfacevel)", mj.geom_surfacevel
    yield "pair", "adhesion", mj.pair_adhesion
    yield "pair", "solreffriction", mj.pair_solreffriction

    on_joint = mj.actuator_trntype == int(mujoco.mjtTrn.mjTRN_JOINT)
    in_parent = mj.actuator_trntype == int(mujoco.mjtTrn.mjTRN_JOINTINPARENT)
    yield "actuator", "transmissions through tendons, sites or bodies", ~(on_joint | in_parent)
    scalar = np.isin(mj.jnt_type[mj.actuator_trnid[:, 0]], (HINGE_JOINT, SLIDE_JOINT))
    yield "actuator", "activation dynamics (dyntype)", mj.actuator_dyntype
    yield "actuator", "gains that are not fixed (gaintype)", mj.actuator_gaintype
    affine = int(mujoco.mjtBias.mjBIAS_AFFINE)
    yield "actuator", "biases that are not affine (biastype)", mj.actuator_biastype > affine
    servo = mj.actuator_biastype == affine
    yield (
        "actuator",
        "servos and jointinparent on ball and free joints",
        ~scalar & (servo | in_parent),
    )
    for field in ("armature", "damping", "dampingpoly", "delay"):
        yield "actuator", f"an actuator's own {field}", getattr(mj, f"actuator_{field}")
