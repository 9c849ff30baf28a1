"""Tables as LaTeX."""

from collections.abc import Sequence

from iddp_gym.compare.report.tables import Table
from iddp_gym.support.text import plain

_NAMED = {
    "\\": "backslash",
    "~": "asciitilde",
    "^": "asciicircum",
    "<": "less",
    ">": "greater",
    "|": "bar",
    "µ": "mu",
}
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"\\text{name}{{}}" for sign, name in _NAMED.items()}
)


def latex_tables(tables: Sequence[Table]) -> str:
    return "\n".join(["% Needs \\usepackage{booktabs}.", *map(_table, tables)])


def _table(table: Table) -> str:
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{_text(table.title)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        r"\toprule",
        _row([*map(_text, table.header)]),
        r"\midrule",
        *(_row([_text(row[0]), *map(_numbers, row[1:])]) for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: list[str]) -> str:
    # After the end of a row or a rule, LaTeX would take a bracket or a star for its own.
    return "{}" * cells[0].lstrip().startswith(("[", "*")) + " & ".join(cells) + r" \\"


def _text(text: str) -> str:
    return plain(text).translate(_ESCAPES)


def _numbers(text: str) -> str:
    return "--" if text == "-" else _text(text).replace("-", "$-$")
