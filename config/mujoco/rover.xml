<!-- A differential drive of 6 kg, on two wheels and two skids. Its servos lag and droop, and its
     wheels slip. The problem `rover` has only the kinematics. -->
<mujoco model="rover">
  <compiler angle="radian"/>
  <option timestep="0.001" integrator="implicitfast" cone="elliptic"/>
  <default>
    <default class="wheel">
      <joint type="hinge" axis="0 1 0" armature="0.004" damping="0.01"/>
      <geom type="ellipsoid" size="0.06 0.015 0.06" mass="0.3" friction="0.9"/>
    </default>
    <default class="skid">
      <geom type="sphere" size="0.02" mass="0.05" condim="1" priority="1"/>
    </default>
  </default>

  <worldbody>
    <light pos="0 0 3"/>
    <geom name="floor" type="plane" size="5 5 0.1" friction="0.9"/>
    <body name="base_link" pos="0 0 0.06">
      <freejoint/>
      <geom type="box" size="0.16 0.12 0.03" mass="5.3"/>
      <geom class="skid" pos="0.14 0 -0.0395"/>
      <geom class="skid" pos="-0.14 0 -0.0395"/>
      <body name="left_wheel" pos="0 0.16 0" childclass="wheel">
        <joint name="left_wheel"/>
        <geom/>
      </body>
      <body name="right_wheel" pos="0 -0.16 0" childclass="wheel">
        <joint name="right_wheel"/>
        <geom/>
      </body>
    </body>
  </worldbody>

  <actuator>
    <velocity joint="left_wheel" kv="1" forcerange="-3 3"/>
    <velocity joint="right_wheel" kv="1" forcerange="-3 3"/>
  </actuator>

  <custom>
    <text name="stampc/controller" data="diff_drive_controller"/>
    <numeric name="stampc/wheel_radius" data="0.06"/>
    <numeric name="stampc/wheel_separation" data="0.32"/>
    <numeric name="stampc/update_rate" data="100"/>
    <numeric name="stampc/publish_rate" data="50"/>
    <numeric name="stampc/jitter" data="0.001"/>
    <numeric name="stampc/read_delay" data="0.001"/>
    <numeric name="stampc/write_delay" data="0.001"/>
    <numeric name="stampc/encoder/left_wheel" data="0.0030679616"/>  <!-- 2,048 counts a turn -->
    <numeric name="stampc/encoder/right_wheel" data="0.0030679616"/>
  </custom>
</mujoco>
