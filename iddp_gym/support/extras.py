"""Says how to get an optional dependency when it is missing."""

import importlib


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise ImportError(
                f"this needs {' and '.join(modules)} ({error}): install iddp-gym with its {extra} "
                f"extra, as in pip install '.[{extra}]'"
            ) from None
