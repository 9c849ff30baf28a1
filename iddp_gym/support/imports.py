"""Imports a user's module, named on the command line."""

import importlib
import sys
import warnings
from pathlib import Path
from types import ModuleType

# For each module that was first imported here: the run that did so, and the user's modules that
# came in with it.
_imported: dict[str, tuple[str | None, list[str]]] = {}


def import_user_module(name: str, run: str | None = None) -> ModuleType:
    """`name` is a module that Python or the current folder has, or the path of a `.py` file.

    A module that was imported here for another `run` is imported anew, since it and the files that
    it reads may have changed.
    """
    folder, module = (
        (Path(name).parent, Path(name).stem) if name.endswith(".py") else (Path(), name)
    )
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
    if run is not None and module in _imported and _imported[module][0] != run:
        for outdated in _imported.pop(module)[1]:
            sys.modules.pop(outdated, None)
    importlib.invalidate_caches()
    before = set(sys.modules)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Overriding environment")
            found = importlib.import_module(module)
    except Exception as error:  # the user's code can raise anything
        raise ImportError(f"cannot import '{name}': {type(error).__name__}: {error}") from None
    if name.endswith(".py") and Path(found.__file__ or "").resolve() != Path(name).resolve():
        raise ImportError(
            f"cannot import '{name}': another module is called '{module}'; rename the file"
        )
    if module not in before:
        new = sorted(sys.modules.keys() - before)
        _imported[module] = run, [each for each in new if _is_users(each, folder.resolve())]
    return found


def sources_of(module: ModuleType) -> list[Path]:
    """Its file, and those of the user's modules that came in with it."""
    _, others = _imported.get(module.__name__, (None, []))
    files = {getattr(each, "__file__", None) for each in (module, *map(sys.modules.get, others))}
    return sorted(Path(file) for file in files if file and Path(file).is_file())


def _is_users(module: str, folder: Path) -> bool:
    """Whether it is imported from this folder, and not from an installation somewhere below it."""
    file, top = getattr(sys.modules[module], "__file__", None), module.partition(".")[0]
    if not file or not file.endswith(".py") or top == "iddp_gym":
        return False
    return (
        Path(file).resolve() == folder / f"{top}.py" or folder / top in Path(file).resolve().parents
    )
