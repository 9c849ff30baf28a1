"""The package as a new process meets it."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import gymnasium as gym

import iddp_gym as ig

ROOT = Path(__file__).parent.parent
FIRST_ACTION = """
import sys, gymnasium as gym, iddp_gym as ig
env = gym.make("iddp_gym/LegStandUp-v0", render_mode="rgb_array")
ig.IDDPPolicy.from_env(env)(env.reset(seed=0)[0])
ig.load_baseline("LegStandUp-v0", "ppo")(env.reset(seed=0)[0])
assert not {"torch", "matplotlib"} & set(sys.modules)
"""
SMALL_KERNEL = """
import numpy as np
from iddp_gym.dynamics.state_space import StateSpace
print(StateSpace(4, [0]).difference(np.array([0.0, 1, 0, 0]), np.array([1.0, 0, 0, 0]))[0])
"""


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


def test_importing_compiles_nothing(tmp_path):
    assert python("import iddp_gym", NUMBA_CACHE_DIR=str(tmp_path)).stderr == ""
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_second_process_only_loads_from_the_cache():
    ig.IDDPPolicy.from_env(gym.make("iddp_gym/LegStandUp-v0"))
    assert python(FIRST_ACTION).stderr == ""


def test_compiling_is_announced_once_and_works_with_no_writable_cache(tmp_path):
    notices = [python(SMALL_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2)]
    assert [notice.count("compiling") for notice in notices] == [1, 0]
    done = python(SMALL_KERNEL, NUMBA_CACHE_DIR=os.devnull)
    assert "writable" in done.stderr
    assert done.stdout.startswith("3.14159")


def test_pictures_need_no_opengl():
    python(
        FIRST_ACTION + "assert env.render().shape == (360, 480, 3)", MUJOCO_GL="disable", DISPLAY=""
    )


def test_the_wheel_holds_every_source_and_asset(tmp_path):
    command = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        ROOT,
    ]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = set(wheel.namelist())
    files = [
        path for suffix in ("py", "xml", "npz") for path in (ROOT / "iddp_gym").rglob(f"*.{suffix}")
    ]
    assert {path.relative_to(ROOT).as_posix() for path in files} <= packed
