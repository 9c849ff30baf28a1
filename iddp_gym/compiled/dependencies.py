"""Which of a package's sources a module depends on, read from its import statements."""

import ast
import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path

_IMPORT_STATEMENT = re.compile(r"^ *((?:from \S+ )?import (?:\([^)]*\)|.*))", re.MULTILINE)


def sources_behind(path: Path, package: Path) -> list[Path]:
    """The file, and every file of the package that it imports, however indirectly."""
    found = {path}
    while imported := {new for known in found for new in _imported(known, package)} - found:
        found |= imported
    return sorted(found)


@functools.cache
def _imported(path: Path, package: Path) -> frozenset[Path]:
    files = []
    for node in _import_statements(path.read_text(encoding="utf-8")):
        if isinstance(node, ast.Import):
            files += [_file(package.parent, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            root, module = (
                path.parents[node.level - 1] if node.level else package.parent,
                node.module,
            )
            files += [
                _file(root, f"{module or ''}.{alias.name}") or _file(root, module or "")
                for alias in node.names
            ]
    return frozenset(file for file in files if file and file.is_relative_to(package))


def _import_statements(text: str) -> Iterator[ast.stmt]:
    """Parsing whole files would add a tenth of a second to importing the package."""
    for statement in _IMPORT_STATEMENT.findall(text):
        with contextlib.suppress(SyntaxError):  # a line of prose that starts like one
            yield from ast.parse(statement).body


def _file(root: Path, module: str) -> Path | None:
    path = root.joinpath(*module.split("."))
    return next(filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py"))), None)
