"""The candidates that are not contacts: limits, dry friction and equalities."""

import math
from typing import Any

import mujoco
import numpy as np

from iddp_gym.dynamics.loading.transmissions import Transmissions
from iddp_gym.dynamics.loading.tree import (
    BALL_JOINT,
    SLIDE_JOINT,
    Tree,
    disabled,
    flat_frame,
    part_pose,
    pose,
)
from iddp_gym.engine.model import BALL_LIMIT, DRY_FRICTION, EQUALITY, LIMIT

CONNECT, WELD, JOINT_EQUALITY, TENDON_EQUALITY = (
    int(getattr(mujoco.mjtEq, f"mjEQ_{name}")) for name in ("CONNECT", "WELD", "JOINT", "TENDON")
)


class Restraints:
    """Collects the fields of the candidates, and of the curved equalities behind some of them."""

    def __init__(self, mj: mujoco.MjModel, tree: Tree, transmissions: Transmissions) -> None:
        self._mj, self._tree, self._along = mj, tree, transmissions
        self.candidates: list[dict[str, Any]] = []
        self.couplings: list[dict[str, Any]] = []
        self.joins: list[dict[str, Any]] = []
        if not disabled(mj, "CONSTRAINT", "LIMIT"):
            self._add_limits()
        if not disabled(mj, "CONSTRAINT", "FRICTIONLOSS"):
            self._add_dry_friction()
        if not disabled(mj, "CONSTRAINT", "EQUALITY"):
            for index in np.flatnonzero(mj.eq_active0).tolist():
                joins = int(mj.eq_type[index]) in (CONNECT, WELD)
                (self._add_join if joins else self._add_coupling)(index)

    def _add(self, kind: int, first: int, weight: float, law: Any, **fields: Any) -> None:
        if kind == BALL_LIMIT or self._along.moments[first]:  # or nothing can move it
            usual = {
                "rows": 1,
                "most": 1,
                "side": 1.0,
                "lever": 1.0,
                "solref": law[0],
                "solimp": law[1],
            }
            self.candidates.append(
                usual | {"kind": kind, "first": first, "inverse_weight": weight} | fields
            )

    def _add_range(self, t: int, weight: float, law: Any, bounds: Any, **fields: Any) -> None:
        for side, bound in zip((1.0, -1.0), bounds, strict=True):
            if math.isfinite(bound):
                self._add(LIMIT, t, weight, law, side=side, bound=bound, **fields)

    def _lever(self, joint: int) -> float:
        return 1.0 if self._mj.jnt_type[joint] == SLIDE_JOINT else self._mj.stat.meansize

    def _add_limits(self) -> None:
        mj = self._mj
        for joint in np.flatnonzero(mj.jnt_limited).tolist():
            dof, bounds = int(mj.jnt_dofadr[joint]), mj.jnt_range[joint]
            law = mj.dof_invweight0[dof], (mj.jnt_solref[joint], mj.jnt_solimp[joint])
            fields = {"margin": mj.jnt_margin[joint], "lever": self._lever(joint)}
            if mj.jnt_type[joint] == BALL_JOINT:
                self._add(BALL_LIMIT, self._tree.dofs[dof].link, *law, bound=bounds[1], **fields)
            else:
                self._add_range(self._along.of_dof(dof), *law, bounds, **fields)
        for k in np.flatnonzero(mj.tendon_limited).tolist():
            law = mj.tendon_invweight0[k], (mj.tendon_solref_lim[k], mj.tendon_solimp_lim[k])
            t = self._along.of_tendon(k)
            self._add_range(t, *law, mj.tendon_range[k], margin=mj.tendon_margin[k])

    def _add_dry_friction(self) -> None:
        mj = self._mj
        for dof in np.flatnonzero(mj.dof_frictionloss).tolist():
            law = mj.dof_invweight0[dof], (mj.dof_solref[dof], mj.dof_solimp[dof])
            fields = {"bound": mj.dof_frictionloss[dof], "lever": self._lever(mj.dof_jntid[dof])}
            self._add(DRY_FRICTION, self._along.of_dof(dof), *law, **fields)
        for k in np.flatnonzero(mj.tendon_frictionloss).tolist():
            law = mj.tendon_invweight0[k], (mj.tendon_solref_fri[k], mj.tendon_solimp_fri[k])
            self._add(DRY_FRICTION, self._along.of_tendon(k), *law, bound=mj.tendon_frictionloss[k])

    def _add_coupling(self, index: int) -> None:
        """first - first₀ = polynomial(second - second₀), for joints or for tendons."""
        mj, along = self._mj, self._along
        ids = [int(i) for i in (mj.eq_obj1id[index], mj.eq_obj2id[index]) if i >= 0]
        if mj.eq_type[index] == JOINT_EQUALITY:
            parts = [along.of_dof(dof) for dof in mj.jnt_dofadr[ids].tolist()]
            rests, weights = mj.qpos0[mj.jnt_qposadr[ids]], mj.dof_invweight0[mj.jnt_dofadr[ids]]
        else:
            parts = [along.of_tendon(tendon) for tendon in ids]
            rests, weights = mj.tendon_length0[ids], mj.tendon_invweight0[ids]
        polynomial = mj.eq_data[index, :5] * np.append(1, np.full(4, len(ids) > 1))
        polynomial[0] += rests[0]
        moments = dict(along.moments[parts[0]])
        for dof, moment in along.moments[parts[-1]].items():
            moments[dof] = moments.get(dof, 0.0) - polynomial[1] * moment
        curved = bool(polynomial[2:].any()) or any(along.curved[t] for t in parts)
        t, bound = along.add(moments, curved), polynomial[0] - polynomial[1] * rests[-1]
        if curved:
            ends = {"first": parts[0], "second": parts[-1], "reference": rests[-1]}
            self.couplings.append({"transmission": t, "polynomial": polynomial} | ends)
        law = mj.eq_solref[index], mj.eq_solimp[index]
        self._add(EQUALITY, t, weights.sum(), law, bound=0.0 if curved else bound)

    def _add_join(self, index: int) -> None:
        mj, data = self._mj, self._mj.eq_data[index]
        bodies, weld = [mj.eq_obj1id[index], mj.eq_obj2id[index]], mj.eq_type[index] == WELD
        if mj.eq_objtype[index] == int(mujoco.mjtObj.mjOBJ_SITE):
            frames = [part_pose(mj, "site", site) for site in bodies]
            bodies = mj.site_bodyid[bodies].tolist()
        elif weld:
            frames = [pose(data[3:6], data[6:10]), pose(data[:3])]
        else:
            frames = [pose(data[:3]), pose(data[3:6])]
        dofs, law = self._along.dofs_moving(bodies), (mj.eq_solref[index], mj.eq_solimp[index])
        rows = [self._along.add(dict.fromkeys(dofs, 0.0), True) for _ in range(6 if weld else 3)]
        for r, t in enumerate(rows):
            self._add(EQUALITY, t, mj.body_invweight0[bodies, r // 3].sum(), law)
        self.joins.append(
            {
                "transmission": rows[0],
                "rows": len(rows),
                "links": self._tree.body_links[bodies],
                "frames": [flat_frame(f) for f in self._tree.body_poses[bodies] @ frames],
                "torque_scale": data[10],
            }
        )
