"""Tendons' springs and dampers, and cables, which only pull."""

import math

import numpy as np

from iddp_gym.compiled.jit import stage
from iddp_gym.compiled.records import INDEX, REAL, record
from iddp_gym.support.types import Records

SPRING = record(transmission=INDEX, stiffness=REAL, slack=(REAL, 2), damping=REAL, cable=np.bool_)


@stage
def pull_tendons(springs: Records, states: Records) -> None:
    for spring in springs:
        state = states[spring.transmission]
        stretch = state.length - min(max(state.length, spring.slack[0]), spring.slack[1])
        slack = stretch == 0.0 and spring.slack[0] < spring.slack[1]
        elastic, viscous = spring.stiffness * stretch, spring.damping * state.speed
        tension, by_elastic, by_viscous = elastic + viscous, 1.0, 1.0
        if spring.cable and elastic <= 0.0:
            tension = by_elastic = by_viscous = 0.0
        elif spring.cable:  # the damper's share levels off, at -1 or 2 times the spring's
            most = elastic * (2.0 if viscous > 0.0 else 1.0)
            root = math.sqrt(most * most + viscous * viscous)
            tension = elastic + most * viscous / root
            by_elastic, by_viscous = (
                1.0 + most / elastic * (viscous / root) ** 3,
                (most / root) ** 3,
            )
        state.force, state.by_speed = -tension, -by_viscous * spring.damping
        state.by_length = 0.0 if slack else -by_elastic * spring.stiffness
