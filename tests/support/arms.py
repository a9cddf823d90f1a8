"""A two-joint arm with physics of its own, on a clock that waits for the nodes."""

import threading

import numpy as np
from rosgraph_msgs.msg import Clock
from scipy.integrate import solve_ivp
from sensor_msgs.msg import JointState

from stampc_ros import topics
from stampc_ros.msg import Lockstep
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import stamp
from support.robots import AS_DRIVERS_DO, PatientRobot

DRIVERS = """
format: 1
sensors:
  joint_states:
    type: sensor_msgs/msg/JointState
    states:
      q1: {joint: shoulder, field: position}
      q2: {joint: elbow, field: position}
      w1: {joint: shoulder, field: velocity}
      w2: {joint: elbow, field: velocity}
commands:
  efforts: {type: sensor_msgs/msg/JointState, fields: {"effort[0]": t1, "effort[1]": t2}}
resend_rate: 100
"""
MASSES, LENGTHS, DAMPING = (1.0, 0.83), np.array([0.4, 0.3]), 0.1


def inertia_and_load(state):
    """Return M and c of `M q'' + c = torque`, from the Jacobians of the two point masses."""
    angles, spins = np.cumsum(state[:2]), np.cumsum(state[2:])
    links = LENGTHS * np.array([np.cos(angles), np.sin(angles)])
    inertia, load = np.zeros((2, 2)), DAMPING * state[2:]
    for count, mass in enumerate(MASSES, 1):
        carried = links * (np.arange(2) < count)
        jacobian = np.array([-carried[1], carried[0]]) @ np.tri(2)
        inertia += mass * jacobian.T @ jacobian
        load = load + mass * jacobian.T @ ([0, 9.81] - carried @ spins**2)
    return inertia, load


class Arm(PatientRobot):
    """Its JointState comes at 100 Hz, 3.7 ms after each multiple of 10 ms.

    Only the last before each step is sent, or the sample would depend on which overtook the clock.

    Attributes:
        holding: The torques that keep it at its start.
        states: The true state at each step of the time grid.
    """

    LATENCY_NS, SENSOR_NS, PHASE_NS = 0, 10_000_000, 3_700_000

    def __init__(self, node, problem):
        self.period_ns = round(problem.period * 1e9)
        self._state, self._moved_ns = problem.simulation.initial_state, self.now - self.period_ns
        self.holding, self.states = inertia_and_load(self._state)[1].tolist(), {}
        self.commands = [(0, JointState(effort=self.holding))]
        self.awaited, self._idle = {"controller", "actuator"}, {}
        self._moving, self._closing = threading.Lock(), threading.Event()
        self._threads = [threading.Thread(target=self._run)]
        self._sensor = node.create_publisher(JointState, "joint_states", qos.latched(1))
        self._clock = node.create_publisher(Clock, "/clock", 1)
        node.create_subscription(JointState, "efforts", self._hear, AS_DRIVERS_DO)
        node.create_subscription(Lockstep, topics.LOCKSTEP, self._on_lockstep, qos.latched())

    def _sense(self, _):
        instant = self.now - self.now % self.period_ns
        instant -= (instant - self.PHASE_NS) % self.SENSOR_NS
        while self._moved_ns < instant:
            step = self._moved_ns // self.period_ns + 1
            self._move(min(instant, step * self.period_ns))
            if self._moved_ns == step * self.period_ns:
                self.states[step] = self._state
        position, velocity = self._state.reshape(2, 2).tolist()
        message = JointState(name=["shoulder", "elbow"], position=position, velocity=velocity)
        message.header.stamp = stamp(instant)
        self._sensor.publish(message)

    def _move(self, until_ns):
        torques = next(it.effort for at, it in reversed(self.commands) if at <= self._moved_ns)

        def rate(_, state):
            inertia, load = inertia_and_load(state)
            return np.append(state[2:], np.linalg.solve(inertia, torques - load))

        span = (0, (until_ns - self._moved_ns) / 1e9)
        self._state = solve_ivp(rate, span, self._state, rtol=1e-11, atol=1e-12).y[:, -1]
        self._moved_ns = until_ns
