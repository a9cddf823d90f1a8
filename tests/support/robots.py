"""Simulated robots behind drivers that behave as those of ros2_controllers do."""

import contextlib
import gc
import itertools
import math
import random
import threading
import time
from pathlib import Path

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data, qos_profile_system_default
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from stampc_core.simulation.plant import SimulatedPlant
from stampc_ros import topics
from stampc_ros.msg import Lockstep
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import stamp
from support.processes import wait_until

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
        # It is the state of the nearest step, and a controller goes by the stamp.
        message.header.stamp = stamp(round(instant_ns / self.period_ns) * self.period_ns)
        message.pose.pose.position.y = offset
        message.pose.pose.orientation.z = math.sin(heading / 2)
        message.pose.pose.orientation.w = math.cos(heading / 2)
        self._sensor.publish(message)


class RollingRobot:
    """A differential drive behind diff_drive_controller, with physics of its own.

    Its wheels lag behind their commands and slip unequally, and it moves in continuous time. Its
    odometry comes at 97 Hz, and so is not in phase with the steps.

    Attributes:
        track: Rows of the time in seconds, x, y, the heading and the speed.
    """

    TICK_NS, LAG, TRACK_WIDTH, SLIPS, ODOMETRY_NS = 1_000_000, 0.004, 0.4, (0.02, 0.04), 10**9 // 97

    def __init__(self, node, problem):
        self.period_ns = round(problem.period * 1e9)
        self._rolled_ns = self.now
        self.track = [(self.now / 1e9, 0.0, 0.0, 0.0, 0.0)]
        self.commands = [(0, TwistStamped())]
        self._wheels, self._timeout_ns = (0.0, 0.0), 0.5e9
        self._sensor = node.create_publisher(Odometry, "diff_drive_controller/odom", qos.latched(1))
        node.create_subscription(
            TwistStamped, "diff_drive_controller/cmd_vel", self._hear, AS_DRIVERS_DO
        )
        self._closing = threading.Event()
        self._threads = [threading.Thread(target=self._run)]

    __enter__, __exit__, step_of = Robot.__enter__, Robot.__exit__, Robot.step_of
    _hear, twist_at = WheeledRobot._hear, WheeledRobot.twist_at

    @property
    def now(self):
        return time.time_ns()

    @property
    def step(self):
        return self.now // self.period_ns

    @property
    def pose(self):
        return self.track[-1][1:4]

    @property
    def speed(self):
        return self.track[-1][4]

    def paused(self):
        """Return a context in which time stands still, if it can."""
        return contextlib.nullcontext()

    def _run(self):
        while not self._closing.wait(self.ODOMETRY_NS / 1e9):
            self._sense(self.now)

    def _sense(self, instant_ns):
        while self._rolled_ns + self.TICK_NS <= instant_ns:
            self._roll()
        message, (x, y, heading) = Odometry(), self.pose
        message.header.stamp, message.header.frame_id = stamp(self._rolled_ns), "odom"
        pose = message.pose.pose
        pose.position.x, pose.position.y = x, y
        pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
        self._sensor.publish(message)

    def _roll(self):
        (x, y, heading), tick = self.pose, self.TICK_NS / 1e9
        forward, turn_rate = self.twist_at(self._rolled_ns)
        wanted = (forward + side * turn_rate * self.TRACK_WIDTH / 2 for side in (-1, 1))
        share = 1 - math.exp(-tick / self.LAG)
        self._wheels = [it + share * (to - it) for it, to in zip(self._wheels, wanted, strict=True)]
        left, right = (it * (1 - slip) for it, slip in zip(self._wheels, self.SLIPS, strict=True))
        speed, turn = (left + right) / 2, tick * (right - left) / self.TRACK_WIDTH
        x += tick * speed * math.cos(heading + turn / 2)
        y += tick * speed * math.sin(heading + turn / 2)
        self._rolled_ns += self.TICK_NS
        self.track.append((self._rolled_ns / 1e9, x, y, heading + turn, speed))


class PatientRobot(RollingRobot):
    """The same robot on a `/clock` of its own, which waits for nodes that run in lockstep.

    So a busy machine cannot make a plan or a command late.

    Attributes:
        awaited: The nodes that the clock waits for.
    """

    now = 1000 * 10**9
    LATENCY_NS = 2_000_000

    def __init__(self, node, problem):
        super().__init__(node, problem)
        self.awaited, self._idle = {"controller", "actuator"}, {}
        self._moving = threading.Lock()
        self._clock = node.create_publisher(Clock, "/clock", 1)
        node.create_subscription(Lockstep, topics.LOCKSTEP, self._on_lockstep, qos.latched())

    @contextlib.contextmanager
    def paused(self):
        """Hold the clock, at an instant at which the nodes have done their work."""
        with self._moving:
            wait_until(lambda: self._next_instant() > self.now, "the nodes to be idle")
            yield

    def _on_lockstep(self, message):
        self._idle[message.node] = message

    def _hear(self, message):
        self.commands.append((nanoseconds(message.header.stamp) + self.LATENCY_NS, message))

    def _next_instant(self):
        idle = [self._idle.get(name) for name in tuple(self.awaited)]
        if None in idle or self.commands[-1][0] < self.now + self.LATENCY_NS:
            return self.now
        if any(each.plan_id > self._idle["actuator"].plan_id for each in idle):
            return self.now
        return max(self.now, min(nanoseconds(each.idle_until) for each in idle))

    def _run(self):
        for count in itertools.count():
            if self._closing.wait(0.002):
                return
            before = self.now
            if self._moving.acquire(blocking=False):
                self.now = self._next_instant()
                self._moving.release()
            if self.now > before or not count % 10:  # /clock is read best-effort
                self._sense(self.now - self.now % self.ODOMETRY_NS)
                self._clock.publish(Clock(clock=stamp(self.now)))
