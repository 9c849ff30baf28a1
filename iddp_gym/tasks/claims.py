"""Refuses an assignment to a task that something built on it could not follow."""

import weakref
from collections.abc import Collection
from typing import Any

_CLAIMS: "weakref.WeakSet[Claim]" = weakref.WeakSet()


class Claim:
    """For as long as it lives, these fields of the task cannot be assigned to."""

    def __init__(self, task: Any, holder: str, fields: Collection[str]) -> None:
        self.task, self.holder, self.fields = task, holder, fields
        _CLAIMS.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Claim, (self.task, self.holder, self.fields)


def holder_of(task: Any, field: str) -> str | None:
    return next((c.holder for c in _CLAIMS if c.task is task and field in c.fields), None)
