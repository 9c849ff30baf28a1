<mujoco model="cart_pole">
  <option timestep="0.01"/>
  <default>
    <geom contype="0" conaffinity="0"/>
  </default>
  <worldbody>
    <geom name="rail" type="capsule" fromto="-1.6 0.1 0 1.6 0.1 0" size="0.01"/>
    <body name="cart">
      <joint name="slider" type="slide" axis="1 0 0" range="-1.5 1.5" damping="0.1"/>
      <geom type="box" size="0.15 0.08 0.06" mass="1" rgba="0.2 0.38 0.6 1"/>
      <body name="pole">
        <joint name="hinge" axis="0 1 0"/>
        <geom type="capsule" fromto="0 0 0 0 0 -0.8" size="0.02" mass="0.2" rgba="0.95 0.7 0.2 1"/>
        <site name="tip" pos="0 0 -0.8"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="slider" gear="15" ctrlrange="-1 1"/>
  </actuator>
</mujoco>
