"""One table of our speed beside MuJoCo, Crocoddyl and Pinocchio, on one thread each."""

import against_crocoddyl
import against_mujoco
import against_pinocchio

from iddp_gym.cli.console import show_table
from iddp_gym.compare.report.tables import duration
from iddp_gym.support.machine import versions

PEERS = {"Crocoddyl": against_crocoddyl, "MuJoCo": against_mujoco, "Pinocchio": against_pinocchio}

if __name__ == "__main__":
    table = [
        [work, peer, duration(ours), duration(theirs), f"{theirs / ours:.1f}", f"{target:g}"]
        for peer, module in PEERS.items()
        for work, ours, theirs, target in module.rows()
    ]
    show_table(
        "Medians of interleaved runs", ["Work", "Peer", "Ours", "Theirs", "Ratio", "Target"], table
    )
    print(versions("crocoddyl", "pin"))
