"""A small task whose motor has no range, and whose episodes and pictures take little time."""

import iddp_gym as ig

XML = """<mujoco><option timestep="0.02"/><worldbody><body>
<joint name="x" type="slide" axis="1 0 0"/><geom size="0.1" mass="1"/>
</body></worldbody><actuator><motor joint="x" gear="1"/></actuator></mujoco>"""


def slider_task(source=XML, **fields):
    cost = ig.Cost([ig.costs.State([1.0, 0.0], [1.0, 0.1]), ig.costs.Control(0.01)])
    fields = {"steps": 10, "success": lambda states: states[-1, 0] > 0.0} | fields
    dynamics = ig.RobotDynamics(ig.load_model(source))
    return ig.Task(dynamics, cost, lambda rng: rng.uniform(-0.1, 0.1, 2), **fields)
