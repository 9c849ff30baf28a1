"""Cheap bounds that prove shapes too far apart to push each other."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.vectors import dot, length, load, subtract
from iddp_gym.engine.bodies.spatial import Spatial, add_scaled6, load6, velocity_at
from iddp_gym.engine.collision.closed_forms import closest_points
from iddp_gym.engine.model import Model
from iddp_gym.support.types import Record, Records


@inline
def sight(m: Model, contact: Record) -> float:
    return contact.sight[1] if m.options[0].width > 0.0 else contact.sight[0]


@inline
def sphere_gap(shapes: Records, placed: Records, first: int, second: int) -> float:
    """At most the distance between two shapes."""
    apart = subtract(load(placed[second].centre), load(placed[first].centre))
    if shapes[first].plane:
        return dot(load(placed[first].arm), apart) - shapes[second].reach
    return length(apart) - shapes[first].reach - shapes[second].reach


@stage
def capsule_gap(shapes: Records, placed: Records, contact: Record, scratch: Record) -> float:
    """The same from bounding capsules, which fit limbs far better."""
    first, second = placed[contact.first], placed[contact.second]
    if shapes[contact.first].plane:
        normal = load(first.arm)
        gap = dot(normal, subtract(load(second.centre), load(first.centre)))
        return gap - abs(dot(normal, load(second.arm))) - shapes[contact.second].girth
    start, end = closest_points(first, second, 0.0, scratch)
    # Nearly parallel segments can be this much closer at an end of their overlap.
    slack = 2e-4 * shapes[contact.second].reach
    girths = shapes[contact.first].girth + shapes[contact.second].girth
    return length(subtract(end, start)) - girths - slack


@inline
def bound_motion(m: Model, placed: Records, links: Records) -> None:
    """How far each shape's own motion lets a law that anticipates act: by sway + spin × gap.

    What the whole robot shares is left out, since only relative motion counts.
    """
    damping, sliding, turning = load(m.options[0].caution)
    for i in range(len(placed)):
        shape = m.shapes[i]
        twist = relative_twist(links[m.options[0].origin], links[shape.link], damping)
        spin, speed = length(twist[0]), length(velocity_at(twist, load(placed[i].centre)))
        placed[i].sway = sliding * (speed + spin * shape.reach) + turning * spin
        placed[i].spin = sliding * spin


@inline
def may_close(m: Model, placed: Records, links: Records, node: Record, gap: float) -> bool:
    """Whether such a law can push across this gap, at the links' accelerations."""
    first, second = placed[node.first], placed[node.second]
    if not m.shapes[node.first].plane:
        return bool(gap <= first.sway + second.sway + (first.spin + second.spin) * gap)
    damping, sliding, turning = load(m.options[0].caution)
    shape = m.shapes[node.second]
    twist = relative_twist(links[m.shapes[node.first].link], links[shape.link], damping)
    spin, speed = length(twist[0]), length(velocity_at(twist, load(second.centre)))
    return bool(gap <= sliding * (speed + spin * (shape.reach + gap)) + turning * spin)


@inline
def relative_twist(first: Record, second: Record, damping: float) -> Spatial:
    return add_scaled6(damped_twist(second, damping), damped_twist(first, damping), -1.0)


@inline
def damped_twist(link: Record, damping: float) -> Spatial:
    """The link's twist at the joint speeds a + damping v."""
    return add_scaled6(load6(link.response), load6(link.velocity), damping)
