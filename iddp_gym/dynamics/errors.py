"""The errors of the dynamics layer."""


class UnsupportedModelError(ValueError):
    """The model uses physics that the engine lacks."""


class SimulationError(RuntimeError):
    """A step has no result: its root solve failed, or the state diverged."""
