"""The time and memory from starting Python to the first action, on a cold and on a warm cache."""

import os
import subprocess
import sys
import tempfile
import time

FIRST_ACTION = """
import resource, gymnasium as gym, iddp_gym as ig
env = gym.make("iddp_gym/LegStandUp-v0")
policy = ig.IDDPPolicy.from_env(env)
env.step(policy(env.reset(seed=0)[0]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        for name in ("cold", "warm"):
            began, settings = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            peak = int(subprocess.check_output([sys.executable, "-c", FIRST_ACTION], env=settings))
            megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
            print(f"{name} cache: {time.perf_counter() - began:.1f} s, {megabytes:.0f} MB")
