<mujoco model="quadruped">
  <compiler angle="radian"/>
  <option timestep="0.005" integrator="implicitfast"/>
  <visual>
    <headlight ambient="0.45 0.45 0.45" diffuse="0.3 0.3 0.3"/>
    <quality shadowsize="2048"/>
  </visual>
  <asset>
    <texture type="skybox" builtin="gradient" rgb1="0.75 0.85 0.95" rgb2="1 1 1" width="32" height="32"/>
    <texture name="tiles" type="2d" builtin="checker" rgb1="0.87 0.86 0.82" rgb2="0.78 0.77 0.73" width="64" height="64"/>
    <material name="tiles" texture="tiles" texrepeat="2 2" texuniform="true"/>
  </asset>
  <default>
    <joint armature="0.01" damping="0.2" axis="0 1 0"/>
    <geom type="capsule" contype="1" conaffinity="0" friction="0.8" rgba="0.35 0.58 0.8 1"/>
    <position kp="40" kv="1" forcerange="-20 20" inheritrange="1"/>
    <default class="roll"><joint axis="1 0 0" range="-0.6 0.6"/></default>
    <!-- All angles are zero when it stands. -->
    <default class="thigh">
      <joint range="-1 1"/>
      <geom fromto="0 0 0 -0.13 0 -0.15" size="0.025" mass="0.7"/>
    </default>
    <default class="shank">
      <joint range="-1.2 0.9"/>
      <geom fromto="0 0 0 0.13 0 -0.15" size="0.018" mass="0.3" rgba="0.25 0.28 0.33 1"/>
    </default>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 0.1" contype="0" conaffinity="1" material="tiles" rgba="1 1 1 1"/>
    <site name="goal" type="cylinder" pos="2 0 0" size="0.25 0.002" rgba="0.2 0.7 0.35 0.8"/>
    <light mode="targetbodycom" target="trunk" pos="1 -2 4" diffuse="0.4 0.4 0.4"/>
    <body name="trunk" pos="0 0 0.318">
      <freejoint name="root"/>
      <geom name="trunk" type="box" size="0.24 0.08 0.05" mass="6" rgba="0.2 0.38 0.6 1"/>
      <geom name="head" type="sphere" pos="0.26 0 0.04" size="0.045" mass="0.2" contype="0" rgba="0.95 0.7 0.2 1"/>
      <body name="front_left_thigh" pos="0.2 0.11 0">
        <joint name="front_left_roll" class="roll"/>
        <joint name="front_left_hip" class="thigh"/>
        <geom name="front_left_thigh" class="thigh"/>
        <body name="front_left_shank" pos="-0.13 0 -0.15">
          <joint name="front_left_knee" class="shank"/>
          <geom name="front_left_shank" class="shank"/>
        </body>
      </body>
      <body name="front_right_thigh" pos="0.2 -0.11 0">
        <joint name="front_right_roll" class="roll"/>
        <joint name="front_right_hip" class="thigh"/>
        <geom name="front_right_thigh" class="thigh"/>
        <body name="front_right_shank" pos="-0.13 0 -0.15">
          <joint name="front_right_knee" class="shank"/>
          <geom name="front_right_shank" class="shank"/>
        </body>
      </body>
      <body name="hind_left_thigh" pos="-0.2 0.11 0">
        <joint name="hind_left_roll" class="roll"/>
        <joint name="hind_left_hip" class="thigh"/>
        <geom name="hind_left_thigh" class="thigh"/>
        <body name="hind_left_shank" pos="-0.13 0 -0.15">
          <joint name="hind_left_knee" class="shank"/>
          <geom name="hind_left_shank" class="shank"/>
        </body>
      </body>
      <body name="hind_right_thigh" pos="-0.2 -0.11 0">
        <joint name="hind_right_roll" class="roll"/>
        <joint name="hind_right_hip" class="thigh"/>
        <geom name="hind_right_thigh" class="thigh"/>
        <body name="hind_right_shank" pos="-0.13 0 -0.15">
          <joint name="hind_right_knee" class="shank"/>
          <geom name="hind_right_shank" class="shank"/>
        </body>
      </body>
    </body>
  </worldbody>
  <actuator>
    <position joint="front_left_roll"/>
    <position joint="front_left_hip"/>
    <position joint="front_left_knee"/>
    <position joint="front_right_roll"/>
    <position joint="front_right_hip"/>
    <position joint="front_right_knee"/>
    <position joint="hind_left_roll"/>
    <position joint="hind_left_hip"/>
    <position joint="hind_left_knee"/>
    <position joint="hind_right_roll"/>
    <position joint="hind_right_hip"/>
    <position joint="hind_right_knee"/>
  </actuator>
  <keyframe><key name="home"/></keyframe>
</mujoco>
