"""A comparison as one self-contained HTML page."""

import base64
from html import escape
from typing import Any

import mujoco
import numpy as np

from iddp_gym.compare.comparison import Comparison
from iddp_gym.compare.report.plots import plot_returns, plot_sweeps
from iddp_gym.compare.report.tables import Table, notes, tables
from iddp_gym.support.jobs import Result
from iddp_gym.viz.animation import draw_frames, encode_gif, frame_stride, tile
from iddp_gym.viz.figures import encode
from iddp_gym.viz.learning_plot import plot_learning
from iddp_gym.viz.scene import Snapshot

_MOST_FRAMES = 250
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222a33; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
img { max-width: 100% }
.wide { overflow-x: auto; margin: 1.5rem 0 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding-bottom: .4rem }
th, td { padding: .3rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left }
footer { color: #5a6470; font-size: .85rem; margin-top: 2rem }
"""


def render_page(
    comparison: Comparison, model: mujoco.MjModel | None, films: dict[str, Result]
) -> str:
    nominal, budgets, *swept = tables(comparison)
    title = escape(f"{comparison.env_id}: policies compared")
    parts = [f"<h1>{title}</h1>", _table(nominal), _table(budgets)]
    parts.append(
        "<ul>" + "".join(f"<li>{escape(note)}</li>" for note in notes(comparison)) + "</ul>"
    )
    parts.append(
        _image(
            encode(plot_returns(comparison), "svg"),
            "svg+xml",
            "Returns, and return against compute",
        )
    )
    if model is not None and films:
        parts.append(f"<h2>The same start: seed {comparison.seeds[0]}</h2>")
        parts.append(
            _image(
                _side_by_side(model, films, comparison.dt or 1.0), "gif", "Each policy's episode"
            )
        )
    if swept:
        parts.append("<h2>Robustness</h2>")
        parts.append(
            _image(
                encode(plot_sweeps(comparison), "svg"), "svg+xml", "Results under each condition"
            )
        )
        parts += map(_table, swept)
    curves = {
        p["label"]: [record["curve"] for record in p["training"] if "curve" in record]
        for p in comparison.policies
        if any("curve" in record for record in p["training"])
    }
    if curves:
        parts.append("<h2>Training</h2>")
        parts.append(
            _image(
                encode(plot_learning({comparison.env_id: curves}), "svg"),
                "svg+xml",
                "Learning curves",
            )
        )
    facts = comparison.versions | comparison.keywords
    parts.append(
        f"<footer>{escape(', '.join(f'{name} {value}' for name, value in facts.items()))}</footer>"
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title>'
        f"<style>{_STYLE}</style></head>\n<body>" + "\n".join(parts) + "</body></html>\n"
    )


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = row(table.header, "th") + "".join(row(cells, "td") for cells in table.rows)
    return f'<div class="wide"><table><caption>{escape(table.title)}</caption>{body}</table></div>'


def _image(content: bytes, kind: str, description: str) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return f'<p><img alt="{escape(description)}" src="{source}"></p>'


def _side_by_side(model: mujoco.MjModel, films: dict[str, Result], dt: float) -> bytes:
    """One animation, so that the episodes stay in step. One that has ended holds its last frame."""
    interval = frame_stride(dt) * dt
    length = min(_MOST_FRAMES, max(len(film["states"]) for film in films.values()))
    reels = []
    for label, film in films.items():
        pushes: list[Any] = [push and np.array(push) for push in film["pushes"]] + [None]
        shown = np.minimum(np.arange(length), len(film["states"]) - 1)
        snapshots = [
            Snapshot(np.array(film["states"][k]), k * interval, None, pushes[k]) for k in shown
        ]
        reels.append(draw_frames(model, snapshots, label[:24], (320, 240)))
    return encode_gif([tile(frames, 3) for frames in zip(*reels, strict=True)], interval)
