"""How makers' quadrupeds trot on examples/trot.py: python quadrupeds.py go2.xml spot.xml ..."""

import runpy
import sys
import time
from pathlib import Path

import mujoco
import numpy as np
from scipy.ndimage import gaussian_filter

import iddp_gym as ig
from iddp_gym.cli.console import show_table

EXAMPLES = Path(__file__).parent.parent / "examples"
EXAMPLE = runpy.run_path(str(EXAMPLES / "trot.py"))
STEADY = [(1.0, 0.0)] * 5
CHANGING = [(0.5, 0.0), (1.0, 0.5), (0.6, -0.8), (-0.5, 0.4), (0.8, -0.4)]
SETTLING, PERIOD = 50, 40  # control steps


def on_ground(path: str, bumps: float) -> ig.RobotModel:
    """On a plane, or on a 14 m height field whose start is level and whose bumps are so high."""
    if not bumps:
        return ig.load_model(path, floor=not (ig.load_model(path).mujoco.geom_type == 0).any())
    heights = gaussian_filter(np.random.default_rng(1000).standard_normal((61, 141)), 1.5)
    heights = np.clip(heights / (3 * heights.std()) + 0.5, 0, 1)
    heights *= np.clip(np.arange(141) / 5 - 3, 0, 1)
    spec = mujoco.MjSpec.from_file(path)
    for plane in [geom for geom in spec.geoms if geom.type == mujoco.mjtGeom.mjGEOM_PLANE]:
        spec.delete(plane)
    shape = {"nrow": 61, "ncol": 141, "size": (7, 3, bumps, 0.1), "userdata": heights.ravel()}
    spec.add_hfield(name="bumps", **shape)
    spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_HFIELD, hfieldname="bumps", pos=(6, 0, 0))
    return ig.load_model(spec)


def slips(data: mujoco.MjData, feet: list[int]) -> list[float]:
    """The speed along the ground of each loaded contact of a foot, by MuJoCo's own Jacobian."""
    mj, force, speeds = data.model, np.zeros(6), []
    jacobian = np.zeros((3, mj.nv))
    for n, contact in enumerate(data.contact):
        mujoco.mj_contactForce(mj, data, n, force)
        for foot in set(contact.geom) & set(feet) if force[0] > 1.0 else ():
            mujoco.mj_jac(mj, data, jacobian, None, contact.pos, mj.geom_bodyid[foot])
            speeds.append(np.linalg.norm(contact.frame.reshape(3, 3)[1:] @ jacobian @ data.qvel))
    return speeds


def measure(path: str, course: str, commands: list, bumps: float = 0.0) -> list[str]:
    model = on_ground(path, bumps)
    task, mj = EXAMPLE["trotting"](model), model.mujoco
    gait = next(term for term in task.cost.running if term.name == "gait")
    feet = [ig.costs.scene.find_frame(mj, foot)[1] for foot in gait.feet]
    policy, data = ig.IDDPPolicy(task), mujoco.MjData(mj)
    mujoco.mj_resetDataKeyframe(mj, data, 0)
    errors, heights, slip, seconds = [], [], [], 0.0
    for command in commands:
        measured, began = [], time.perf_counter()
        for motion in EXAMPLE["trot"](policy, data, *command):
            seconds += time.perf_counter() - began
            measured.append(motion)
            heights.append(data.geom_xpos[feet, 2] - mj.geom_size[feet, 0])
            slip += slips(data, feet)
            began = time.perf_counter()
        error = np.abs(np.mean(measured[SETTLING:], axis=0) - command)
        errors.append(error / np.where(np.equal(command, 0), np.inf, np.abs(command)))
    clearance = np.reshape(heights[PERIOD:], (-1, PERIOD, 4)).max(axis=1)
    return [
        f"{Path(path).stem}, {course}",
        *(f"{error:.0%}" for error in np.max(errors, axis=0)),
        "" if bumps else f"{100 * np.median(clearance):.1f}, {100 * clearance.min():.1f}",
        f"{np.mean(slip):.2f}",
        f"{data.qpos[0]:.1f}",
        f"{data.time / seconds:.1f}",
    ]


if __name__ == "__main__":
    courses = [("1 m/s", STEADY), ("changing", CHANGING), ("5 cm bumps", STEADY, 0.05)]
    paths = sys.argv[1:] or [str(EXAMPLES / "quadruped.xml")]
    header = ["Course of 10 s", "Worst speed error", "Worst turn error"]
    header += ["Clearance, cm: median, least", "Slip, m/s", "End x, m", "Times real time"]
    show_table("MuJoCo is the plant", header, [measure(p, *c) for p in paths for c in courses])
