"""Cost terms. Each is Σ wᵢ rᵢ² for some residual r, unless it is given another norm."""

from iddp_gym.costs.bounds import Bounds
from iddp_gym.costs.controls import Control, ControlRate
from iddp_gym.costs.norms import SmoothAbs
from iddp_gym.costs.points import BodyAxis, CenterOfMass, SitePosition
from iddp_gym.costs.residual import Residual
from iddp_gym.costs.states import JointPositions, JointSpeeds, State
from iddp_gym.costs.term import Term

__all__ = [
    "BodyAxis",
    "Bounds",
    "CenterOfMass",
    "Control",
    "ControlRate",
    "JointPositions",
    "JointSpeeds",
    "Residual",
    "SitePosition",
    "SmoothAbs",
    "State",
    "Term",
]
