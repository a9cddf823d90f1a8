"""The nodes of release 0.1.0, as another node sees them. All run on simulated time."""

import signal
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger

from release.installed import start_node
from release.services import ask
from stampc_ros import msg
from stampc_ros.bags import read_bag
from support.processes import wait_until

HERE = Path(__file__).parent
CART = HERE / "problems" / "cart.yaml"
LATE = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)

BEST_EFFORT, RELIABLE, LATCHED = "best effort", "reliable", "reliable and transient-local"
PROMISES = {
    BEST_EFFORT: set(),
    RELIABLE: {"reliable"},
    LATCHED: {"reliable", "transient-local"},
}

TYPES = {
    "run": "stampc_ros/msg/RunInfo",
    "state": "stampc_ros/msg/State",
    "truth": "stampc_ros/msg/Truth",
    "plan": "stampc_ros/msg/InputSequence",
    "trigger": "stampc_ros/msg/Trigger",
    "applied": "stampc_ros/msg/AppliedInput",
    "events": "stampc_ros/msg/Event",
    "target": "stampc_ros/msg/Target",
    "receipt": "stampc_ros/msg/Receipt",
    "command": "std_msgs/msg/Float64MultiArray",
    "lockstep": "stampc_ros/msg/Lockstep",
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    "/clock": "rosgraph_msgs/msg/Clock",
}
# A publisher may come to offer more, and a subscriber to ask for less.
PUBLISHERS = {
    "controller": {
        **dict.fromkeys(["run", "plan", "trigger", "events"], LATCHED),
        "/diagnostics": RELIABLE,
    },
    "actuator": {
        "applied": LATCHED,
        "events": LATCHED,
        "receipt": BEST_EFFORT,
        "command": RELIABLE,
        "/diagnostics": RELIABLE,
    },
    "cart_sim": dict.fromkeys(["state", "truth", "events"], LATCHED),
    "recorder": {"/diagnostics": RELIABLE},
}
SUBSCRIBERS = {
    "controller": {"target": RELIABLE, "receipt": BEST_EFFORT},
    "actuator": {"plan": BEST_EFFORT},
    "cart_sim": dict.fromkeys(["run", "applied", "events"], LATCHED),
    "recorder": {
        **dict.fromkeys(["run", "state", "truth", "plan", "trigger", "applied", "events"], LATCHED),
        "target": RELIABLE,
    },
}
LIFECYCLE = {
    "change_state": "lifecycle_msgs/srv/ChangeState",
    "get_state": "lifecycle_msgs/srv/GetState",
}
SERVICES = {
    "controller": {f"controller/{name}": kind for name, kind in LIFECYCLE.items()},
    "actuator": {
        **{f"actuator/{name}": kind for name, kind in LIFECYCLE.items()},
        "stop": "std_srvs/srv/Trigger",
        "reset": "std_srvs/srv/Trigger",
        "sample": "stampc_ros/srv/Sample",
    },
}

COMMON = {"overrides": [], "lockstep": False, "wait_for_recorder": False}
LINK = COMMON | {"simulated": False, "drivers": "", "sampling": "subscribe"}
LINK |= {"sample_tolerance": 0.0, "autostart": True}
DEFAULTS = {
    "controller": LINK | {"lead": 0.1, "standalone": False},
    "actuator": LINK | {"grace": 0.0, "clock_timeout": 1.0},
    "cart_sim": COMMON,
    "recorder": {},
}
LARGEST = {"sample_tolerance": 60, "lead": 1, "grace": 60, "clock_timeout": 3600}


def promised(profile):
    reliable = profile.reliability == ReliabilityPolicy.RELIABLE
    latched = profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    return {word for word, holds in (("reliable", reliable), ("transient-local", latched)) if holds}


def endpoint(find, node, topic):
    """Wait for a node's end of a topic, check its type, and return what its QoS promises."""
    name = topic if topic.startswith("/") else f"/left/{topic}"
    ends = wait_until(lambda: [it for it in find(name) if it.node_name == node], f"{node}: {name}")
    assert ends[0].topic_type == TYPES[topic], (node, topic)
    return promised(ends[0].qos_profile)


def assert_publishes(probe, node, topics):
    for topic, offer in topics.items():
        found = endpoint(probe.node.get_publishers_info_by_topic, node, topic)
        assert found >= PROMISES[offer], (node, topic)


def assert_subscribes(probe, node, topics):
    for topic, demand in topics.items():
        found = endpoint(probe.node.get_subscriptions_info_by_topic, node, topic)
        assert found <= PROMISES[demand], (node, topic)


def assert_parameters(probe, node, expected):
    request = GetParameters.Request(names=list(expected))
    values = ask(probe, GetParameters, f"/left/{node}/get_parameters", request).values
    assert len(values) == len(expected), f"{node} lacks one of {list(expected)}"
    for (name, value), found in zip(expected.items(), values, strict=True):
        found = parameter_value_to_python(found)
        found = list(found or []) if isinstance(value, list) else found
        assert (type(found), found) == (type(value), value), (node, name)


def test_the_nodes_have_their_topics_services_and_default_parameters(processes, probe, tmp_path):
    given = {name: {"problem": str(CART)} for name in ("controller", "actuator", "cart_sim")}
    given["actuator"]["stop_input"] = [0.5]
    given["recorder"] = {"bag": str(tmp_path / "bag")}
    # No clock is published, so the run never starts and nothing can be late.
    nodes = {
        name: start_node(processes, name, "/left", use_sim_time=True, **parameters)
        for name, parameters in given.items()
    }
    for name in nodes:
        assert_publishes(probe, name, PUBLISHERS[name])
        assert_subscribes(probe, name, SUBSCRIBERS[name])
        assert_parameters(probe, name, DEFAULTS[name] | given[name])

    for name, services in SERVICES.items():
        expected = [(f"/left/{service}", [kind]) for service, kind in services.items()]

        def has_all(name=name, expected=expected):
            found = probe.node.get_service_names_and_types_by_node(name, "/left")
            return all(service in found for service in expected)

        wait_until(has_all, f"the services {expected}")
        request = DescribeParameters.Request(names=[it for it in LARGEST if it in DEFAULTS[name]])
        answer = ask(probe, DescribeParameters, f"/left/{name}/describe_parameters", request)
        for parameter, descriptor in zip(request.names, answer.descriptors, strict=True):
            for span in descriptor.floating_point_range:
                assert span.from_value <= 0 and span.to_value >= LARGEST[parameter], parameter

    assert ask(probe, Trigger, "/left/stop", Trigger.Request()).success
    assert ask(probe, Trigger, "/left/reset", Trigger.Request()).success
    events = probe.listen(msg.Event, "/left/events", LATE)
    wait_until(lambda: "reset" in [event.kind for event in events], "the event of the reset")

    for node in nodes.values():
        node.signal(signal.SIGINT)
    assert {name: node.wait() for name, node in nodes.items()} == dict.fromkeys(nodes, 0)


def test_the_nodes_take_their_parameters_and_run_in_lockstep(processes, probe, tmp_path):
    common = {"problem": str(CART), "overrides": ["simulation.steps=6", "name=mine"]}
    common |= {"lockstep": True, "wait_for_recorder": True}
    link = common | {"use_sim_time": True, "sampling": "request", "sample_tolerance": 0.05}
    link |= {"autostart": True}
    given = {
        "controller": link | {"lead": 0.2, "standalone": False},
        "actuator": link | {"stop_input": [0.25], "grace": 0.15, "clock_timeout": 0.0},
        "cart_sim": common,
    }
    file = ("--params-file", HERE / "parameters" / "demo.yaml")
    nodes = {
        name: start_node(processes, name, "/left", *(file if name in SERVICES else ()), **values)
        for name, values in given.items()
    }
    for name in ("controller", "actuator"):
        assert_publishes(probe, name, {"lockstep": LATCHED})
        assert_parameters(probe, name, given[name] | {"simulated": True})
    assert_publishes(probe, "cart_sim", {"/clock": RELIABLE})
    assert_subscribes(probe, "cart_sim", {"lockstep": LATCHED})
    assert_subscribes(probe, "actuator", {"state": LATCHED})
    assert_parameters(probe, "cart_sim", given["cart_sim"])

    # The run has waited for this.
    recorder = start_node(processes, "recorder", "/left", bag=tmp_path / "bag", use_sim_time=True)
    assert nodes["cart_sim"].wait() == 0
    runs = probe.listen(msg.RunInfo, "/left/run", LATE)
    wait_until(lambda: runs, "the run's announcement, for a late subscriber")
    assert runs[0].format == msg.RunInfo.FORMAT and "name: mine" in runs[0].problem
    for node in (nodes["controller"], nodes["actuator"], recorder):
        node.signal(signal.SIGTERM)
        assert node.wait() == 0
    recording = read_bag(tmp_path / "bag")
    assert (recording.namespace, recording.run.steps, recording.run.failure) == ("/left", 6, None)


def test_a_standalone_controller_plans_from_a_users_states(processes, probe):
    file = ("--params-file", HERE / "parameters" / "robot.yaml")
    settings = {"problem": "cart", "standalone": True, "use_sim_time": True}
    start_node(processes, "controller", "/left", *file, **settings)
    assert_subscribes(probe, "controller", {"state": BEST_EFFORT})
    plans = probe.listen(msg.InputSequence, "/left/plan", LATE)
    sensor = probe.node.create_publisher(msg.State, "/left/state", 10)
    state = msg.State(values=[1.0, 1.0])
    state.stamp.sec = 4
    wait_until(lambda: sensor.publish(state) or plans, "a plan")
    plan = plans[0]
    assert (plan.id, plan.follows, plan.certified, plan.stop) == (1, 0, True, False)
    assert (plan.start, plan.period.nanosec) == (state.stamp, 400_000_000)
    assert plan.inputs[0] < 0


@pytest.mark.live
def test_a_node_without_its_required_parameter_exits_with_status_2(processes):
    nodes = [start_node(processes, name, "/left") for name in DEFAULTS]
    assert [node.wait() for node in nodes] == [2] * 4
    for node, name in zip(nodes, ["problem", "problem", "problem", "bag"], strict=True):
        assert f"'{name}'" in node.stderr
