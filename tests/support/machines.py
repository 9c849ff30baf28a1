"""Seeded random scenes with every kind of collision, and machines with every mechanism."""

import numpy as np

from support.robots import text

SHAPES = ("sphere", "capsule", "ellipsoid", "cylinder", "box", "mesh")


def assets(rng):
    heights = text(rng.uniform(0, 1, 25))
    return f"""<asset>
      <mesh name="rock" vertex="{text(rng.uniform(-0.12, 0.12, (14, 3)))}"/>
      <hfield name="hills" nrow="5" ncol="5" size="0.6 0.6 0.06 0.1" elevation="{heights}"/>
    </asset>"""


def pose(rng, reach):
    return f'pos="{text(rng.uniform(-reach, reach, 3))}" quat="{text(rng.normal(size=4))}"'


def geom(rng, kind, extra=""):
    shape = 'mesh="rock"' if kind == "mesh" else f'size="{text(rng.uniform(0.05, 0.12, 3))}"'
    return f'<geom type="{kind}" {shape} {extra} {pose(rng, 0.02)}/>'


def random_pile(seed, option=""):
    """One of each shape, three loose and three on a chain, between a plane and a height field."""
    rng = np.random.default_rng(seed)
    parts = [
        geom(rng, kind, f'condim="{rng.choice([1, 3, 4, 6])}" margin="{rng.choice([0, 0.004])}"')
        for kind in rng.permutation(SHAPES)
    ]
    loose = "".join(f"<body {pose(rng, 0.15)}><freejoint/>{part}</body>" for part in parts[:3])
    return f"""
    <mujoco><option timestep="0.003" {option}/>{assets(rng)}<worldbody>
      <geom type="plane" size="1 1 1" pos="0 0 -0.16" euler="8 5 0"/>
      <geom type="hfield" hfield="hills" pos="0.5 0 -0.17"/>
      <body mocap="true" {pose(rng, 0.25)}>{geom(rng, rng.choice(SHAPES))}</body>{loose}
      <body {pose(rng, 0.15)}><freejoint/>{parts[3]}
        <body {pose(rng, 0.1)}><joint type="ball"/>{parts[4]}
          <body {pose(rng, 0.1)}><joint name="wrist"/>{parts[5]}</body></body></body>
    </worldbody><actuator><motor joint="wrist"/></actuator></mujoco>"""


_ANCHOR = 'anchor="0.1 0.05 -0.02"'
_SERVO = 'biastype="affine" biasprm="0.1 -3 -0.4"'
# What each feature adds to the machine's MJCF.
FEATURES = {
    "fixed tendon": """<tendon>
        <fixed name="f" range="-0.2 0.1" margin="0.02" stiffness="4" damping="0.5"
               springlength="-0.1 0.05" frictionloss="0.2">
          <joint joint="a1" coef="0.7"/><joint joint="a2" coef="-0.4"/></fixed>
        <fixed name="across" damping="0.3">
          <joint joint="a1" coef="1"/><joint joint="b1" coef="1"/></fixed>
      </tendon><actuator><position tendon="f" kp="3" kv="0.4" gear="1.5" damping="0.1"/>
        <velocity tendon="across" kv="0.2"/></actuator>""",
    "spatial tendon": """<tendon>
        <spatial name="s" range="0.1 0.45" stiffness="20" damping="2" frictionloss="0.3">
          <site site="a1"/><geom geom="drum" sidesite="side"/><site site="a2"/>
          <pulley divisor="2"/><site site="a1"/><geom geom="knob"/><site site="base"/></spatial>
        <spatial name="far" stiffness="5" damping="1"><site site="a2"/><site site="b2"/></spatial>
      </tendon><actuator><position tendon="s" kp="9" kv="1" gear="0.6"/></actuator>""",
    "cable": """<tendon><spatial stiffness="30" damping="4" springlength="0 0.2">
        <site site="base"/><site site="a2"/></spatial></tendon>""",
    "connect": f"""<equality><connect body1="a2" body2="b2" {_ANCHOR} solimp="0.5 0.9 0.6"/>
        <connect site1="loose" site2="a1"/>
        <connect body1="a1" active="false" {_ANCHOR}/></equality>""",
    "weld": f"""<equality>
        <weld body1="b2" body2="a2" {_ANCHOR} torquescale="0.3" solimp="0.5 0.9 2"/>
        <weld site1="loose" site2="hand"/></equality>""",
    "couplings": """<tendon><fixed name="p"><joint joint="b1" coef="2"/></fixed>
        <spatial name="q"><site site="a2"/><site site="loose"/></spatial></tendon>
      <equality><joint joint1="a1" joint2="b1" polycoef="0.1 -0.5 0 0 0" solimp="0.5 0.9 2"/>
        <joint joint1="a2" joint2="a1" polycoef="0.1 0.5 0.3 -0.2 0.1" solimp="0.5 0.9 2"/>
        <joint joint1="b1" polycoef="0.2 1 1 0 0"/>
        <tendon tendon1="p" tendon2="q" polycoef="0 0.3 0 0 0"/></equality>""",
    "sites": f"""<actuator><motor site="loose" gear="1 0.5 2 0.1 0.2 0.3"/>
        <general site="a2" refsite="b2" gear="1 0.5 0.2 0 0 0" {_SERVO}/>
        <general site="a2" refsite="base" gear="0.3 0.5 1 0 0 0" {_SERVO}/>
        <general cranksite="a2" slidersite="base" cranklength="0.9" {_SERVO}/>
        <motor jointinparent="b2" gear="0.3 0.2 0.1"/>
        <velocity joint="b2" gear="0.3 0.2 0.1" kv="2"/>
        <motor jointinparent="root" gear="1 0 0 0.3 0.2 0.1"/></actuator>""",
    "activations": """<actuator>
        <general joint="a1" dyntype="filter" dynprm="0.02" gainprm="2"/>
        <position joint="a2" kp="4" kv="0.3" timeconst="0.003"/>
        <intvelocity joint="b1" kp="3" actrange="-0.3 0.3"/>
        <general joint="a2" dyntype="filterexact" dynprm="0.01" actearly="true" actrange="-0.4 0.4"
                 gaintype="affine" gainprm="1 0.5 -0.4" forcerange="-0.4 0.5"/></actuator>""",
    "affine gains": f"""<actuator><damper joint="a1" kv="0.6" ctrlrange="0 1"/>
        <general joint="b1" gaintype="affine" gainprm="1 -2 0.3" {_SERVO} gear="1.4"
                 armature="0.01" damping="0.2"/></actuator>""",
}
OPTIONS = {
    "gravity compensation": "",
    "box fluid": 'density="300" viscosity="0.4" wind="0.3 -0.2 0.1"',
    "ellipsoid fluid": 'density="300" viscosity="0.4" wind="0.3 -0.2 0.1"',
}
MECHANISMS = (*FEATURES, *OPTIONS)


def random_machine(seed, features, option="", flags=""):
    """Two limbs on a free base, a loose body and a mocap hand. Nothing collides but the base."""
    rng = np.random.default_rng(seed)
    option += next((f" {OPTIONS[name]}" for name in features if OPTIONS.get(name)), "")
    lifted = "gravity compensation" in features

    def body(name, joint, inside=""):
        fluid = "ellipsoid" if "ellipsoid fluid" in features and rng.random() < 0.7 else "none"
        shape = geom(
            rng, rng.choice(SHAPES[:5]), f'fluidshape="{fluid}" contype="0" conaffinity="0"'
        )
        return (
            f'<body name="{name}" {pose(rng, 0.2)} gravcomp="{lifted * rng.uniform(0.3, 1.2)}">'
            f'{joint}{shape}<site name="{name}" {pose(rng, 0.1)}/>{inside}</body>'
        )

    def joint(name, kind, extra=""):
        axis = f'axis="{text(rng.normal(size=3))}" pos="0.02 0.03 0"'
        return f'<joint name="{name}" type="{kind}" {axis} damping="0.05" stiffness="0.1" {extra}/>'

    wraps = """<geom name="drum" type="cylinder" size="0.03 0.05" contype="0" conaffinity="0"/>
      <site name="side" pos="0.1 0 0"/>"""
    knob = '<geom name="knob" size="0.03" pos="0.05 0 0"/>'
    limited = 'ref="0.1" actuatorfrcrange="-1 1.5" actuatorgravcomp="true" range="-30 30"'
    first = body("a1", joint("a1", "hinge", limited), wraps + body("a2", joint("a2", "hinge")))
    second = body("b1", joint("b1", "slide", 'frictionloss="0.2"'), body("b2", joint("b2", "ball")))
    return f"""
    <mujoco><option timestep="0.004" {option}><flag {flags}/></option><worldbody>
      <geom type="plane" size="1 1 1" pos="0 0 -0.1"/>
      {body("base", '<freejoint name="root"/>', knob + first + second)}
      {body("loose", "<freejoint/>")}
      <body mocap="true" {pose(rng, 0.2)}><site name="hand" {pose(rng, 0.1)}/></body>
    </worldbody><actuator><motor joint="a1"/></actuator>
    {"".join(FEATURES.get(name, "") for name in features)}</mujoco>"""


def stirred(dynamics, rng):
    """A state and a control round the model's own pose."""
    mj, space = dynamics.mujoco, dynamics.space
    turning = mj.jnt_type[mj.dof_jntid] != 2
    for joint in np.flatnonzero(mj.jnt_type == 0):
        turning[mj.jnt_dofadr[joint] :][:3] = False
    spreads = np.r_[np.where(turning, 0.6, 0.05), np.full(mj.nv, 0.7), np.full(mj.na, 0.3)]
    rest = np.r_[mj.qpos0, np.zeros(mj.nv + mj.na)]
    lower, upper = np.clip(dynamics.control_range, -1, 1)
    return space.integrate(rest, rng.normal(size=len(spreads)) * spreads), rng.uniform(lower, upper)
