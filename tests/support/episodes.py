import gymnasium as gym
import numpy as np

IDS = ["iddp_gym/DoublePendulum-v0", "iddp_gym/LegStandUp-v0", "iddp_gym/LegBalance-v0"]
PENDULUM_ID, STAND_UP_ID, BALANCE_ID = IDS


def play(env, policy, seed, steps=None):
    """The states, the rewards and the last info of one episode."""
    obs, _ = env.reset(seed=seed)
    if hasattr(policy, "reset"):
        policy.reset(seed=seed)
    states, rewards = [env.unwrapped.state], []
    for _ in range(steps or env.unwrapped.task.steps):
        obs, reward, _, _, info = env.step(policy(obs))
        states.append(env.unwrapped.state)
        rewards.append(reward)
    return np.array(states), np.array(rewards), info


def task_of(env_id):
    return gym.make(env_id).unwrapped.task
