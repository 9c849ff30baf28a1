import mujoco
import numpy as np
import pytest
from support.measures import error
from support.oracle import load_state
from support.robots import LEG, PENDULUM, random_state, random_tree

import iddp_gym as ig

MODELS = {"leg": LEG, "pendulum": PENDULUM}
MODELS |= {f"tree{seed}": random_tree(seed, rich=seed > 5) for seed in range(10)}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("distance", [0.0, 1000.0])
def test_mass_matrix_and_bias_match_mujoco(name, distance):
    dynamics = ig.RobotDynamics(ig.load_model(MODELS[name]))
    mj, rng = dynamics.mujoco, np.random.default_rng(0)
    for _ in range(10):
        x, _ = random_state(dynamics, rng)
        x[0] += distance * (mj.ntree == 1)
        data, mass = load_state(mj, x), np.zeros((mj.nv, mj.nv))
        mujoco.mj_forward(mj, data)
        mujoco.mj_fullM(mj, data, mass)
        assert error(dynamics.mass_matrix(x), mass) < 1e-10
        assert error(dynamics.bias_force(x), data.qfrc_bias) < 1e-10
