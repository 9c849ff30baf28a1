"""What a result was measured with."""

import platform
from importlib import metadata
from pathlib import Path

VERSION = "0.1.0"


def versions(*extra: str) -> dict[str, str]:
    packages = ("numpy", "numba", "mujoco", "gymnasium", *extra)
    found = {name: metadata.version(name) for name in packages}
    return {
        "iddp-gym": VERSION,
        "python": platform.python_version(),
        **found,
        "processor": _processor(),
    }


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()
