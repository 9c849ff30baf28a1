"""Structured types, whose fields are attributes with or without compilation."""

from typing import Any

import numpy as np

# Unsigned, so that the compiler drops its handling of negative indices.
INDEX = np.uint32
REAL = np.float64


def record(**fields: Any) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))
