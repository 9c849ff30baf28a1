"""The house style for plots, without pyplot's global state."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from iddp_gym.support import checks
from iddp_gym.support.storage import PathLike, write_bytes
from iddp_gym.support.text import plain

FORMATS = ("png", "svg", "pdf")
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "savefig.dpi": 110,
}


def literal(text: str, longest: int = 80) -> str:
    """A user's text, safe from being read as mathematics or as a label to hide."""
    text = plain(text if len(text) <= longest else f"{text[: longest - 1]}…")
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def colour(n: int) -> Any:
    """Matplotlib's ten usual colours, and then their pale kin."""
    return matplotlib.colormaps["tab20"](2 * n % 20 + n // 10 % 2)


def format_of(path: PathLike) -> str:
    return checks.choice("figure format", Path(path).suffix.lower().lstrip("."), FORMATS)


@contextlib.contextmanager
def panels(rows: int, columns: int, size: tuple[float, float], **keywords: Any) -> Iterator[Any]:
    """Yields a figure and its flat list of axes."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(size, layout="constrained")
        yield figure, list(figure.subplots(rows, columns, squeeze=False, **keywords).flat)


def encode(figure: Figure, kind: str = "png") -> bytes:
    stream = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure.savefig(stream, format=kind)
    return stream.getvalue()


def save(figure: Figure, path: PathLike) -> None:
    write_bytes(path, encode(figure, format_of(path)))
