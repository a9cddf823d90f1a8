"""Simulated robots behind drivers that behave as those of ros2_controllers do."""

import gc
import math
import random
import threading
import time
from pathlib import Path

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data, qos_profile_system_default
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from stampc_core.simulation.plant import SimulatedPlant

SLIDER = Path(__file__).with_name("slider.yaml")
ROVER = Path(__file__).with_name("rover.yaml")
AS_DRIVERS_DO = qos_profile_system_default  # on Fast DDS, best effort with a queue of one


def nanoseconds(stamp):
    return stamp.sec * 10**9 + stamp.nanosec


class Robot:
    """Steps a problem's plant by the wall clock, and waits for nobody.

    The input of a step is what the driver holds half-way through it. The sensor shows the state
    of the nearest step, so a sample that is taken in time is exact.

    Attributes:
        states: The true state, by step of the time grid.
        inputs: The input that acted, by step of the time grid.
    """

    def __init__(self, problem, sensor_rate):
        self.period_ns = round(problem.period * 1e9)
        self.states, self.inputs = {}, {}
        self._plant = SimulatedPlant(problem)
        self._sensor_period_ns = round(1e9 / sensor_rate)
        self._closing = threading.Event()
        self._threads = [threading.Thread(target=job) for job in (self._move, self._sense)]

    def step_of(self, stamp):
        return round(nanoseconds(stamp) / self.period_ns)

    @property
    def step(self):
        return time.time_ns() // self.period_ns

    def _sleep_until(self, instant_ns):
        return not self._closing.wait(max(instant_ns - time.time_ns(), 0) / 1e9)

    def _move(self):
        step = self.step + 1
        self.states[step] = self._plant.state
        while self._sleep_until(instant := step * self.period_ns + self.period_ns // 2):
            self.inputs[step] = self.held_at(instant)
            self._advance(step)
            step += 1
            self.states[step] = self._plant.state

    def _advance(self, step):
        self._plant.advance(self.inputs[step])

    def _sense(self):
        period = self._sensor_period_ns
        while self._sleep_until(instant := (time.time_ns() // period + 1) * period):
            state = self.states.get(round(instant / self.period_ns))
            if state is not None:
                self.publish(state.tolist(), instant)

    def __enter__(self):
        gc.disable()  # a full collection would stall the robot for a whole step
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        for thread in self._threads:
            thread.join()
        gc.enable()


class JointRobot(Robot):
    """joint_state_broadcaster, and a forward_command_controller that never times out.

    Attributes:
        tamper: Called with each JointState. It returns the messages to publish instead.
        commands: Pairs of an instant and the data that arrived then.
    """

    def __init__(self, node, problem, at_rest, sensor_rate=100, sensor_qos=qos_profile_sensor_data):
        super().__init__(problem, sensor_rate)
        self.tamper = lambda message: [message]
        self.commands = [(0, at_rest)]
        self.sensor = node.create_publisher(JointState, "joint_states", sensor_qos)
        self._node = node
        self.start_driver()

    def start_driver(self):
        self._driver = self._node.create_subscription(
            Float64MultiArray, "forward_command_controller/commands", self._hear, AS_DRIVERS_DO
        )

    def end_driver(self):
        # From a callback, since rclpy cannot destroy what another thread is waiting on.
        self._node.executor.create_task(self._node.destroy_subscription, self._driver)

    def _hear(self, message):
        self.commands.append((time.time_ns(), list(message.data)))

    def held_at(self, instant_ns):
        return next(data for arrived, data in reversed(self.commands) if arrived <= instant_ns)

    def publish(self, state, instant_ns):
        message = JointState(name=["slider"], position=state[:1], velocity=state[1:])
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(instant_ns, 10**9)
        for each in self.tamper(message):
            self.sensor.publish(each)


def among_other_joints(message):
    """Shuffle a joint in with others, and add another publisher's message on the same topic."""
    rows = [("slider", message.position[0], message.velocity[0]), ("elbow", 7.0, math.nan)]
    rows.append(("wheel", math.nan, 9.0))
    random.shuffle(rows)
    names, positions, velocities = map(list, zip(*rows, strict=True))
    mixed = JointState(header=message.header, name=names, position=positions, velocity=velocities)
    mixed.effort = [math.nan] * len(names)
    return [JointState(header=message.header, name=["gripper"], position=[5.0]), mixed]


class WheeledRobot(Robot):
    """diff_drive_controller, which brakes once a command's stamp is older than `timeout`.

    Attributes:
        commands: Pairs of an instant and the TwistStamped that arrived then.
    """

    def __init__(self, node, problem, timeout=0.5):
        super().__init__(problem, sensor_rate=50)
        self.commands = [(0, TwistStamped())]
        self.speeds = {}
        self._timeout_ns = timeout * 1e9
        self._sensor = node.create_publisher(Odometry, "diff_drive_controller/odom", 10)
        node.create_subscription(
            TwistStamped, "diff_drive_controller/cmd_vel", self._hear, AS_DRIVERS_DO
        )

    def _hear(self, message):
        self.commands.append((time.time_ns(), message))

    def twist_at(self, instant_ns):
        """Return the forward speed and the turn rate that the wheels get."""
        last = next(message for at, message in reversed(self.commands) if at <= instant_ns)
        if instant_ns - nanoseconds(last.header.stamp) > self._timeout_ns:
            return 0.0, 0.0
        return last.twist.linear.x, last.twist.angular.z

    def held_at(self, instant_ns):
        speed, turn_rate = self.twist_at(instant_ns)
        self.speeds[instant_ns // self.period_ns] = speed
        return [turn_rate]

    def _advance(self, step):
        if self.speeds[step]:
            super()._advance(step)

    def publish(self, state, instant_ns):
        offset, heading = state
        message = Odometry()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(instant_ns, 10**9)
        message.pose.pose.position.y = offset
        message.pose.pose.orientation.z = math.sin(heading / 2)
        message.pose.pose.orientation.w = math.cos(heading / 2)
        self._sensor.publish(message)


class RollingRobot:
    """A differential drive behind diff_drive_controller, with physics of its own.

    Its wheels lag behind their commands and slip unequally, and it moves in continuous time. Its
    odometry comes at 47 Hz, and so is never in phase with the steps.

    Attributes:
        track: Rows of the seconds on the wall clock, x, y, the heading and the speed.
    """

    TICK, LAG, TRACK_WIDTH, SLIPS = 0.002, 0.015, 0.4, (0.02, 0.04)

    def __init__(self, node, problem):
        self.period_ns = round(problem.period * 1e9)
        self.track = [(time.time(), 0.0, 0.0, 0.0, 0.0)]
        self.commands = [(0, TwistStamped())]
        self._wheels, self._timeout_ns = (0.0, 0.0), 0.5e9
        self._sensor = node.create_publisher(Odometry, "diff_drive_controller/odom", 10)
        node.create_subscription(
            TwistStamped, "diff_drive_controller/cmd_vel", self._hear, AS_DRIVERS_DO
        )
        self._closing = threading.Event()
        self._threads = [threading.Thread(target=self._run)]

    step, step_of = Robot.step, Robot.step_of
    __enter__, __exit__ = Robot.__enter__, Robot.__exit__
    _hear, twist_at = WheeledRobot._hear, WheeledRobot.twist_at

    @property
    def pose(self):
        return self.track[-1][1:4]

    @property
    def speed(self):
        return self.track[-1][4]

    def _run(self):
        while not self._closing.wait(1 / 47):
            while self.track[-1][0] + self.TICK <= time.time():
                self._roll()
            seconds, x, y, heading, _ = self.track[-1]
            message = Odometry()
            message.header.frame_id, pose = "odom", message.pose.pose
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(round(seconds * 1e9), 10**9)
            pose.position.x, pose.position.y = x, y
            pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
            self._sensor.publish(message)

    def _roll(self):
        seconds, x, y, heading, _ = self.track[-1]
        forward, turn_rate = self.twist_at(seconds * 1e9)
        wanted = (forward + side * turn_rate * self.TRACK_WIDTH / 2 for side in (-1, 1))
        share = 1 - math.exp(-self.TICK / self.LAG)
        self._wheels = [it + share * (to - it) for it, to in zip(self._wheels, wanted, strict=True)]
        left, right = (it * (1 - slip) for it, slip in zip(self._wheels, self.SLIPS, strict=True))
        speed, turn = (left + right) / 2, self.TICK * (right - left) / self.TRACK_WIDTH
        x += self.TICK * speed * math.cos(heading + turn / 2)
        y += self.TICK * speed * math.sin(heading + turn / 2)
        self.track.append((seconds + self.TICK, x, y, heading + turn, speed))
