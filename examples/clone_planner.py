"""Clones the planner into a network, and compares the two. Needs the `rl` extra, for torch.

python examples/clone_planner.py [EPISODES] [FOLDER]
"""

import sys
import time
from pathlib import Path

import torch

import iddp_gym as ig
from iddp_gym.cli.console import show_table
from iddp_gym.compare.contest import run_comparison
from iddp_gym.compare.report.tables import tables

ENV_ID = "iddp_gym/DoublePendulum-v0"
episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 200
folder = Path(sys.argv[2] if len(sys.argv) > 2 else "out/clone")

began = time.process_time()
shown = ig.Demonstrations.collect(ENV_ID, range(episodes))
mean, deviation = shown.observations.mean(0), shown.observations.std(0)
inputs = torch.tensor((shown.observations - mean) / deviation, dtype=torch.float32)
targets = torch.tensor(shown.actions, dtype=torch.float32)

torch.manual_seed(0)
torch.set_num_threads(1)
layers = [torch.nn.Linear(*shape) for shape in ((inputs.shape[1], 128), (128, 128), (128, 2))]
network = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])
updates = 50 * episodes
optimiser = torch.optim.Adam(network.parameters(), 3e-3)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, updates)
for _ in range(updates):
    rows = torch.randint(len(inputs), (512,))
    optimiser.zero_grad()
    torch.nn.functional.l1_loss(network(inputs[rows]), targets[rows]).backward()
    optimiser.step()
    schedule.step()

clone = ig.Agent(
    [(layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in layers],
    activation="relu",
    action_range=(-1, 1),
    normaliser=(mean, deviation, 10.0),
    training={"steps": len(inputs), "cpu_seconds": time.process_time() - began},
)
clone.save(folder / "clone.npz")
seeds = range(1000, 1000 + min(20, episodes))
comparison = run_comparison(ENV_ID, ["iddp", f"clone={folder / 'clone.npz'}"], seeds, folder)
for table in tables(comparison):
    show_table(*table)
