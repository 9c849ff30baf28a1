<mujoco model="push_box">
  <option timestep="0.01" integrator="implicitfast"/>
  <worldbody>
    <light pos="0 0 2"/>
    <geom name="table" type="plane" size="1 1 0.1" friction="0.4" rgba="0.85 0.85 0.8 1"/>
    <body name="finger" pos="0 0 0.03">
      <joint name="x" type="slide" axis="1 0 0" damping="4"/>
      <joint name="y" type="slide" axis="0 1 0" damping="4"/>
      <geom name="finger" size="0.015" mass="0.2" friction="0.5" rgba="0.2 0.4 0.8 1"/>
    </body>
    <body name="box" pos="0 0 0.03">
      <freejoint name="box"/>
      <geom name="box" type="box" size="0.08 0.06 0.03" mass="0.3" friction="0.4" rgba="0.9 0.6 0.25 1"/>
    </body>
  </worldbody>
  <actuator>
    <motor joint="x" ctrlrange="-5 5"/>
    <motor joint="y" ctrlrange="-5 5"/>
  </actuator>
</mujoco>
