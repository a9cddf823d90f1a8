<!-- A cart of 10 kg on a rail, with a pole of 5 kg. The problem `cartpole` has no dry friction,
     no lag in the motor and no sampling loop. This has all three. -->
<mujoco model="cartpole">
  <compiler angle="radian"/>
  <option timestep="0.0005" integrator="RK4"/>
  <default>
    <geom contype="0" conaffinity="0"/>
  </default>

  <worldbody>
    <light pos="0 -2 3"/>
    <geom name="rail" type="capsule" fromto="-1.2 0 0 1.2 0 0" size="0.015"/>
    <body name="cart">
      <joint name="slider" type="slide" axis="1 0 0" range="-1.2 1.2" damping="2" frictionloss="0.1"/>
      <geom type="box" size="0.12 0.08 0.05" mass="10.3"/>
      <body name="pole">
        <joint name="hinge" type="hinge" axis="0 1 0" range="-1.5 1.5" damping="0.02" frictionloss="0.002"/>
        <geom type="cylinder" fromto="0 0 0 0 0 1" size="0.024" mass="5"/>
      </body>
    </body>
  </worldbody>

  <actuator>
    <!-- A force in N, through a current loop with a time constant of 0.3 ms. -->
    <general joint="slider" dyntype="filter" dynprm="0.0003" ctrlrange="-150 150"/>
  </actuator>

  <custom>
    <text name="stampc/controller" data="forward_command_controller"/>
    <numeric name="stampc/update_rate" data="1000"/>
    <numeric name="stampc/publish_rate" data="125"/>
    <numeric name="stampc/jitter" data="0.0002"/>
    <numeric name="stampc/read_delay" data="0.0001"/>
    <numeric name="stampc/write_delay" data="0.0003"/>
    <numeric name="stampc/encoder/slider" data="0.00005"/>
    <numeric name="stampc/encoder/hinge" data="0.0015339808"/>  <!-- 12 bits -->
  </custom>
</mujoco>
