"""A comparison as one self-contained HTML page."""

import base64
from collections.abc import Mapping
from html import escape

from iddp_gym.compare.comparison import Comparison
from iddp_gym.compare.report.tables import Table, notes, tables
from iddp_gym.support.text import plain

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
dt { font-weight: 600 }
dd { margin-bottom: .5rem; font: .85rem/1.5 ui-monospace, monospace }
footer { color: #5a6470; font-size: .85rem; margin-top: 2rem }
"""


def render_page(comparison: Comparison, pictures: Mapping[str, bytes]) -> str:
    """`pictures` holds the plots and animations by their files' names."""

    def section(heading: str, name: str, remark: str = "") -> str:
        if name not in pictures:
            return ""
        kind = "svg+xml" if name.endswith(".svg") else "gif"
        source = f"data:image/{kind};base64,{base64.b64encode(pictures[name]).decode()}"
        image = f'<p><img alt="{heading}" src="{source}"></p>'
        return f"<h2>{heading}</h2>" + f"<p>{remark}</p>" * bool(remark) + image

    nominal, budgets, *swept = tables(comparison)
    title = _text(f"{comparison.env_id}: policies compared")
    worst = (
        ("Failures", "For each policy that fails, its failure with the lowest return.")
        if comparison.judged
        else ("The worst episodes", "For each policy, its episode with the lowest return.")
    )
    facts = ", ".join(f"{k} {v}" for k, v in (comparison.versions | comparison.keywords).items())
    parts = [
        f"<h1>{title}</h1>",
        _table(nominal),
        _table(budgets),
        "<ul>" + "".join(f"<li>{_text(note)}</li>" for note in notes(comparison)) + "</ul>",
        section("Returns", "returns.svg"),
        section(f"The same start: seed {comparison.seeds[0]}", "first-seed.gif"),
        section(worst[0], "worst-seeds.gif", worst[1]),
        section("Robustness", "robustness.svg"),
        *map(_table, swept),
        section("Training", "training.svg"),
        "<h2>Settings</h2>" + _settings(comparison),
        f"<footer>{_text(facts)}</footer>",
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title>'
        f"<style>{_STYLE}</style></head>\n<body>" + "\n".join(parts) + "</body></html>\n"
    )


def _text(text: str) -> str:
    return escape(plain(text))


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = row(table.header, "th") + "".join(row(cells, "td") for cells in table.rows)
    return f'<div class="wide"><table><caption>{_text(table.title)}</caption>{body}</table></div>'


def _settings(comparison: Comparison) -> str:
    entries = []
    for policy in comparison.policies:
        listing = ", ".join(f"{name}={value}" for name, value in policy["settings"].items())
        entries.append(f"<dt>{_text(policy['label'])}</dt><dd>{_text(listing or 'none')}</dd>")
    return f"<dl>{''.join(entries)}</dl>"
