import pytest
from support.episodes import BALANCE_ID, IDS, PENDULUM_ID, STAND_UP_ID

import iddp_gym as ig
from iddp_gym.rl.baselines import baseline_paths


@pytest.mark.parametrize("env_id", IDS)
def test_the_shipped_baselines_are_all_there_and_small(env_id):
    paths = [baseline_paths(env_id, algo) for algo in ("ppo", "sac")]
    assert list(map(len, paths)) == [5, 3]
    assert sum(path.stat().st_size for path in paths[0] + paths[1]) < 10e6 / 3
    assert ig.load_baseline(env_id, "sac", seed=2).training["seed"] == 2
    with pytest.raises(ValueError, match="valid: 0, 1, 2"):
        ig.load_baseline(env_id, "sac", seed=3)


@pytest.mark.parametrize("env_id", [PENDULUM_ID, BALANCE_ID])
@pytest.mark.parametrize("seed", range(5))
def test_the_shipped_ppo_solves_the_pendulum_and_balance(env_id, seed):
    assert (
        ig.evaluate(ig.load_baseline(env_id, "ppo", seed), env_id, range(10)).successes.sum() >= 8
    )


@pytest.mark.parametrize("algo", ["ppo-shaped", "taught"])
def test_a_small_shipped_network_stands_up(algo):
    agent = ig.load_baseline(STAND_UP_ID, algo)
    assert ig.evaluate(agent, STAND_UP_ID, range(20)).successes.sum() >= 18
    assert baseline_paths(STAND_UP_ID, algo)[0].stat().st_size < 100e3
    assert bool(agent.training.get("labels")) == (algo == "taught")


def test_an_agent_that_does_not_ship_is_refused_with_those_that_do():
    with pytest.raises(ValueError, match=r"no taught agent .* valid: ppo, sac"):
        ig.load_baseline(PENDULUM_ID, "taught")
