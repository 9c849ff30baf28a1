"""The errors and warnings of the dynamics layer."""


class UnsupportedModelError(ValueError):
    """The model uses physics that the engine lacks."""


class OmittedPhysicsWarning(UserWarning):
    """The model asks for something that only refines or speeds up MuJoCo's own simulation."""


class SimulationError(RuntimeError):
    """A step has no result: its root solve failed, or the state diverged."""
