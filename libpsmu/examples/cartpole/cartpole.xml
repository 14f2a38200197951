<!-- SPDX-License-Identifier: MIT -->
<!-- A cart on a rail, with a pole that starts 0.2 rad from upright. -->
<mujoco model="cartpole">
  <compiler angle="radian"/>
  <option timestep="0.001" integrator="RK4"/>
  <default>
    <geom contype="0" conaffinity="0"/>
  </default>
  <worldbody>
    <body name="cart">
      <joint name="rail" type="slide" axis="1 0 0" damping="0.05"/>
      <geom type="box" size="0.15 0.1 0.05" mass="1"/>
      <body name="pole">
        <joint name="hinge" type="hinge" axis="0 1 0" damping="0.001"/>
        <geom type="capsule" fromto="0 0 0 0 0 1" size="0.02" mass="0.1"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="rail" ctrllimited="true" ctrlrange="-20 20"/>
  </actuator>
  <keyframe>
    <key qpos="0 0.2"/>
  </keyframe>
</mujoco>
