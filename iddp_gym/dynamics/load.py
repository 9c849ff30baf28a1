"""`load_model`."""

from iddp_gym.dynamics.loading.sources import Source, read_mujoco_model
from iddp_gym.dynamics.robot_model import RobotModel


def load_model(
    source: Source,
    *,
    motors: bool | float = False,
    floating_base: bool = False,
    floor: bool = False,
    self_collision: bool = True,
) -> RobotModel:
    """Load a robot from an MJCF or URDF path, XML text, `MjSpec` or `MjModel`.

    Args:
        motors: add a motor, with controls in ±1, to each hinge and slide that has none. True takes
            its strength from the joint's effort limit; a number gives it, in N m or N.
        floating_base: add a free joint to the root body.
        floor: add a plane at z = 0.
        self_collision: False leaves out collisions between parts of one robot. For a robot
            without a free joint, that includes the world's geoms other than planes.

    Raises:
        UnsupportedModelError: the model uses physics that the engine lacks.
    """
    mj = read_mujoco_model(source, motors=motors, floating_base=floating_base, floor=floor)
    return RobotModel(mj, self_collision)
