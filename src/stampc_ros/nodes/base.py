"""What the nodes share: parameters, the problem, a timer, events and diagnostics."""

from __future__ import annotations

import itertools
import math
import sys
import time
from collections import Counter
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.node import Node

import stampc_ros.msg as msg
from stampc_core.errors import InputError
from stampc_core.events import Event
from stampc_core.link.grid import Grid, nanoseconds
from stampc_core.link.sampler import Sampler
from stampc_core.problem import load_problem
from stampc_core.problem.digest import problem_digest
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.command_line import command_line_first
from stampc_ros.nodes.conversion import stamp
from stampc_ros.nodes.declaration import declare_parameters
from stampc_ros.nodes.graph import type_clash
from stampc_ros.nodes.parameters import CommonParameters, LinkParameters
from stampc_ros.nodes.wiring import wire

P = TypeVar("P", bound=CommonParameters)
L = TypeVar("L", bound=LinkParameters)

_LONGEST_SLEEP = nanoseconds(0.05)  # Python handles a signal only once the executor wakes
_DIAGNOSTICS_PERIOD = 1.0  # s
_WARNING_LASTS = 5.0  # s
_REMINDER_PERIOD = 30.0  # s between log lines about a fault that lasts
_CLASH_CHECK_PERIOD = 0.25  # s; one topic is checked each time
_INFO_EVENTS = ("target", "reset", "reference", "online")
_STREAMED = ("reference", "online")  # these may come at every step, and are logged once a second

CLOCKS = "clocks differ"


class TimedNode(Node):
    """A node on the time grid. The process calls `keep_time` after every callback.

    Attributes:
        exit_status: Set it to end the process.
        counts: How many events of each kind there have been.
    """

    ROLE: str
    """The node's default name, by which the others know it however it is renamed."""

    def set_up(self, kind: type[P]) -> P:
        """Read the parameters and the problem. Return the parameters."""
        parameters = declare_parameters(self, kind)
        if not parameters.problem:
            raise InputError(f"{self.get_name()} needs the parameter 'problem'")
        self.problem = load_problem(parameters.problem, overrides=parameters.overrides)
        self.grid = Grid(nanoseconds(self.problem.period))
        self.simulated_time = bool(self.get_parameter("use_sim_time").value)
        self.exit_status: int | None = None
        self.counts: Counter[str] = Counter()
        self._warning = ("", -math.inf)
        self._informed: dict[str, float] = {}
        self._awaits_recorder = parameters.wait_for_recorder
        self._events = self.create_publisher(msg.Event, topics.EVENTS, qos.latched())
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        # rclpy's first log call takes tens of milliseconds, so make it before the run.
        self.get_logger().info(f"{self.problem.name}, with steps of {self.problem.period:g} s")
        for note in self.problem.notes:
            self.get_logger().warning(note)
        self._timer = self.create_timer(_LONGEST_SLEEP / 1e9, lambda: None, clock=steady)
        return parameters

    def create_publisher(self, *args: Any, watched: bool = False, **options: Any) -> Any:
        """Make a publisher that warns of mismatched subscribers only if it is `watched`."""
        options.setdefault("event_callbacks", None if watched else qos.UNWATCHED_PUBLISHER)
        return super().create_publisher(*args, **options)

    def create_subscription(self, *args: Any, watched: bool = False, **options: Any) -> Any:
        """Make a subscription that warns of mismatched publishers only if it is `watched`."""
        options.setdefault("event_callbacks", None if watched else qos.UNWATCHED_SUBSCRIPTION)
        return super().create_subscription(*args, **options)

    def begin(self) -> None:
        """Do what comes before the first tick."""

    def tick(self, now: int) -> int | None:
        """Do what is due, and return when to tick again, if that is known."""
        raise NotImplementedError

    def finish(self) -> None:
        """Do what comes last, however the process ends."""

    def now(self) -> int:
        """Return the node's time in nanoseconds."""
        return int(self.get_clock().now().nanoseconds)

    def keep_time(self) -> None:
        """Tick, and set the timer. Under simulated time it is `/clock` that wakes the node."""
        wake = self.tick(self.now())
        sleep = _LONGEST_SLEEP if wake is None else wake - self.now()
        if self.simulated_time:  # without a minimum, a paused clock would cause a busy loop
            sleep = max(sleep, _LONGEST_SLEEP // 10)
        self._timer.timer_period_ns = min(max(sleep, 1000), _LONGEST_SLEEP)
        self._timer.reset()

    def missing_recorder(self) -> str:
        """Name a topic on which this node still waits to find the recorder, or return "".

        Discovery is pairwise, and pairs can be seconds apart, so every node checks for itself.
        `changes` and `ages` are not waited for: they are latched, and a user's own recorder may not
        know of them.
        """
        awaited = [each for each in topics.RECORDED if each not in (topics.CHANGES, topics.AGES)]
        for relative in awaited if self._awaits_recorder else ():
            topic = self.resolve_topic_name(relative)
            listeners = (info.node_name for info in self.get_subscriptions_info_by_topic(relative))
            if self.count_publishers(topic) and not any("recorder" in name for name in listeners):
                return f"the {self.get_name()} finds no recorder on {topic}"
        self._awaits_recorder = False  # a recorder that dies later must not block a restart
        return ""

    def publish_event(self, event: Event, logged: bool = True) -> None:
        """Publish and count an event, and log it if it is to be `logged`."""
        instant = stamp(self.grid.instant(event.step))
        self._events.publish(msg.Event(stamp=instant, kind=event.kind, message=event.message))
        self.counts[event.kind] += 1
        if not logged:
            return
        text = f"{event.kind}: {event.message}"
        if event.kind in _INFO_EVENTS:
            at = self._informed.get(event.kind, -math.inf) if event.kind in _STREAMED else -math.inf
            if time.monotonic() - at > _DIAGNOSTICS_PERIOD:
                self.get_logger().info(text)
                self._informed[event.kind] = time.monotonic()
            return
        previous, at = self._warning
        if not previous.startswith(event.kind) or time.monotonic() - at > _DIAGNOSTICS_PERIOD:
            self.get_logger().warning(text)
            self._warning = (text, time.monotonic())

    def publish_event_now(self, kind: str, message: str) -> None:
        """Publish an event of the present step."""
        self.publish_event(Event(self.grid.step_at(self.now()), kind, message))

    def publish_refusal(self, kind: str, message: str) -> None:
        """Publish an event of the present step, and log it however soon it follows another."""
        self._warning = ("", -math.inf)
        self.publish_event_now(kind, message)


class LinkNode(LifecycleNode, TimedNode):
    """An end of the link: a lifecycle node that publishes its health.

    Attributes:
        readers: What reads each topic of references or online values in the drivers file.
        sampler: Takes samples from the sensors' messages.
        furthest_skew: How far apart the clocks of the two ends may seem to be, in nanoseconds. It
            is more than any `lead` or delay would explain.
    """

    def __init__(self) -> None:
        super().__init__(self.ROLE, cli_args=command_line_first(sys.argv))
        self.active = False
        self._diagnosed: tuple[Any, float] = (None, -math.inf)
        self._concerns: dict[str, tuple[str, float]] = {}
        self._unchecked, self._checked_at = itertools.cycle(topics.RECORDED), time.monotonic()
        self._acknowledged: tuple[int, int] | None = None

    def set_up_link(self, kind: type[L]) -> L:
        """Do `set_up`, and wire the node to the plant."""
        parameters = self.set_up(kind)
        if parameters.lockstep and not self.simulated_time:
            raise InputError("lockstep needs use_sim_time")
        self.digest = problem_digest(self.problem)
        self.sensor, self.commands, self.readers = wire(
            parameters.drivers, self.problem, self.simulated_time, self.get_logger().warning
        )
        delay = self.grid.instant(self.problem.settings.delay_steps + 1)
        self.furthest_skew = nanoseconds(2.0) + delay
        tolerance = nanoseconds(parameters.sample_tolerance)
        self.sampler = Sampler(
            self.problem,
            self.sensor,
            tolerance,
            self.simulated_time,
            parameters.lockstep,
            self._warn_of_timing,
        )
        self._autostart, self._lockstep = parameters.autostart, parameters.lockstep
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        if parameters.lockstep:
            self._lockstep_publisher = self.create_publisher(
                msg.Lockstep, topics.LOCKSTEP, qos.latched(1)
            )
        return parameters

    def begin(self) -> None:
        """Activate, unless a lifecycle manager is to."""
        if self._autostart:
            self.trigger_configure()
            self.trigger_activate()

    def health(self) -> tuple[Any, str]:
        """Return a level of DiagnosticStatus, and the reason."""
        raise NotImplementedError

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Start working."""
        self.active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Stop working."""
        self.active = False
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        """End the process."""
        self.exit_status = 0
        return TransitionCallbackReturn.SUCCESS

    def listen_to_sensors(self, group: Any = None, depth: int = qos.PROMPT_DEPTH) -> list[Any]:
        """Subscribe to the sensors' topics, and return the subscriptions."""

        def subscribe(topic: str, kind: Any) -> Any:
            def on_message(message: Any) -> None:
                self.counts["sensor messages"] += 1
                self.sensor.on_message(topic, message, self.now())

            profile = qos.prompt(self._lockstep, depth)
            return self.create_subscription(kind, topic, on_message, profile, callback_group=group)

        return [subscribe(topic, kind) for topic, kind in self.sensor.topics.items()]

    def idle_until(self, instant: int, plan_id: int) -> None:
        """In lockstep, tell the simulator how far the clock may go."""
        if self._lockstep and self._acknowledged != (instant, plan_id):
            self._acknowledged = (instant, plan_id)
            message = msg.Lockstep(node=self.ROLE, idle_until=stamp(instant), plan_id=plan_id)
            self._lockstep_publisher.publish(message)

    def note_concern(self, kind: str, text: str) -> None:
        """Keep a lasting fault in the log and on `/diagnostics`, until it is noted with no text."""
        known = self._concerns.pop(kind, None)
        if not text:
            if known:
                self.get_logger().info(f"over: {kind}")
            return
        logged_at = known[1] if known else -math.inf
        if time.monotonic() - logged_at > _REMINDER_PERIOD:
            self.get_logger().warning(f"{kind}: {text}")
            logged_at = time.monotonic()
        self._concerns[kind] = (text, logged_at)

    def _warn_of_timing(self, text: str) -> None:
        self.get_logger().warning(f"timing: {text}")

    def _look_for_clashes(self) -> None:
        if time.monotonic() - self._checked_at > _CLASH_CHECK_PERIOD:
            topic, self._checked_at = next(self._unchecked), time.monotonic()
            self.note_concern(f"type clash on {topic}", type_clash(self, topic))

    def diagnose(self) -> None:
        """Publish the node's health once a second, and at once when its level changes."""
        self._look_for_clashes()
        level, text = self.health()
        if self._concerns:
            lines = [f"{kind}: {it}" for kind, (it, _) in sorted(self._concerns.items())]
            text = "; ".join(lines if level == DiagnosticStatus.OK else [text, *lines])
            level = max(level, DiagnosticStatus.WARN)
        warning, warned_at = self._warning
        if level == DiagnosticStatus.OK and time.monotonic() - warned_at < _WARNING_LASTS:
            level, text = DiagnosticStatus.WARN, warning
        previous, at = self._diagnosed
        if level == previous and time.monotonic() - at < _DIAGNOSTICS_PERIOD:
            return
        self._diagnosed = (level, time.monotonic())
        status = DiagnosticStatus(
            level=level,
            name=self.get_fully_qualified_name(),
            message=text,
            hardware_id=self.problem.name,
            values=[KeyValue(key=kind, value=str(n)) for kind, n in sorted(self.counts.items())],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = stamp(self.now())
        self._diagnostics.publish(message)
