"""Imports a user's module, named on the command line."""

import importlib
import sys
from pathlib import Path
from types import ModuleType


def import_user_module(name: str) -> ModuleType:
    """`name` is a module that Python or the current folder has, or the path of a `.py` file."""
    folder, module = (
        (Path(name).parent, Path(name).stem) if name.endswith(".py") else (Path(), name)
    )
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
    importlib.invalidate_caches()
    try:
        found = importlib.import_module(module)
    except Exception as error:  # the user's code can raise anything
        raise ImportError(f"cannot import '{name}': {type(error).__name__}: {error}") from None
    if name.endswith(".py") and Path(found.__file__ or "").resolve() != Path(name).resolve():
        raise ImportError(
            f"cannot import '{name}': another module is called '{module}'; rename the file"
        )
    return found
