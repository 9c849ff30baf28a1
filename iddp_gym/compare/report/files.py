"""The files of a report, which are replaced together or not at all."""

from collections.abc import Mapping
from pathlib import Path

from iddp_gym.compare.comparison import Comparison
from iddp_gym.compare.report.latex import latex_tables
from iddp_gym.compare.report.page import render_page
from iddp_gym.compare.report.plots import PLOTS
from iddp_gym.compare.report.tables import tables
from iddp_gym.support.storage import csv_text, write_together
from iddp_gym.viz.figures import FORMATS, encode

FILES = ("episodes.csv", "results.json", "tables.tex", "figures", "report.html")
_PICTURES = (
    *(f"{name}.{kind}" for name in PLOTS for kind in FORMATS),
    *("first-seed.gif", "worst-seeds.gif"),
)


def write_report(folder: Path, comparison: Comparison, animations: Mapping[str, bytes]) -> None:
    pictures = {f"{name}.gif": content for name, content in animations.items()}
    for name, plot in PLOTS.items():
        if (figure := plot(comparison)) is not None:
            pictures |= {f"{name}.{kind}": encode(figure, kind) for kind in FORMATS}
    texts = {
        "episodes.csv": csv_text(comparison.rows),
        "results.json": comparison.json_text(),
        "tables.tex": latex_tables(tables(comparison)),
        "report.html": render_page(comparison, pictures),
    }
    write_together(
        {folder / name: text.encode() for name, text in texts.items()}
        | {folder / "figures" / name: content for name, content in pictures.items()}
    )
    for outdated in _PICTURES - pictures.keys():
        (folder / "figures" / outdated).unlink(missing_ok=True)
