<!-- An arm with two joints in a vertical plane, and a payload at its tip. The problem `arm` has no
     dry friction, no lag in the motors and no sampling loop. This has all three. -->
<mujoco model="arm">
  <compiler angle="radian"/>
  <option timestep="0.0005" integrator="RK4"/>
  <default>
    <geom contype="0" conaffinity="0"/>
    <!-- The armature is the rotor's inertia, seen through the gear. -->
    <joint type="hinge" axis="0 -1 0" damping="0.3" frictionloss="0.01"/>
    <!-- A torque in N m, through a current loop with a time constant of 0.3 ms. -->
    <general dyntype="filter" dynprm="0.0003"/>
  </default>

  <worldbody>
    <light pos="0 -2 3"/>
    <body name="upper_arm">
      <joint name="shoulder" range="-1.5 1.5" armature="0.2"/>
      <geom type="cylinder" fromto="0 0 0 0.4 0 0" size="0.025" mass="1.5"/>
      <body name="forearm" pos="0.4 0 0">
        <joint name="elbow" range="-0.1 2.7" armature="0.1"/>
        <geom type="cylinder" fromto="0 0 0 0.3 0 0" size="0.02" mass="0.8"/>
        <body name="payload" pos="0.3 0 0">
          <geom type="sphere" size="0.025" mass="0.52"/>
          <site name="tip"/>
        </body>
      </body>
    </body>
  </worldbody>

  <actuator>
    <general joint="shoulder" ctrlrange="-25 25"/>
    <general joint="elbow" ctrlrange="-10 10"/>
  </actuator>

  <custom>
    <text name="stampc/controller" data="forward_command_controller"/>
    <numeric name="stampc/update_rate" data="1000"/>
    <numeric name="stampc/publish_rate" data="125"/>
    <numeric name="stampc/jitter" data="0.0002"/>
    <numeric name="stampc/read_delay" data="0.0001"/>
    <numeric name="stampc/write_delay" data="0.0003"/>
    <numeric name="stampc/encoder/shoulder" data="0.000095873799"/>  <!-- 16 bits -->
    <numeric name="stampc/encoder/elbow" data="0.000095873799"/>
  </custom>
</mujoco>
