"""Which subscribers a real actuator process takes for a driver."""

import sys

import pytest

pytest.importorskip("rclpy")

from rclpy.lifecycle import LifecycleNode
from std_msgs.msg import Float64MultiArray

from stampc_core.link.grid import Grid
from stampc_ros import msg
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import plan_message
from stampc_ros.stamps import count
from support.nodes import Clock, Watch, start_node
from support.processes import wait_until
from support.robots import AS_DRIVERS_DO
from support.scripted import cart, plan

pytestmark = pytest.mark.ros

GRID = Grid(400_000_000)
DRIVERS = """
format: 1
sensors:
  state: {{type: stampc_ros/msg/State, states: {{position: "values[0]", velocity: "values[1]"}}}}
commands:
  motor: {{type: std_msgs/msg/Float64MultiArray, fields: {{"data[0]": force}}, {node}}}
"""
WRONG_TYPE = """
import rclpy
from std_msgs.msg import Float64
rclpy.init()
node = rclpy.create_node("driver", namespace="/elsewhere")
node.create_subscription(Float64, "/left/motor", print, 1)
rclpy.spin(node)
"""


class Actuator:
    """An actuator in the namespace /left, on a clock that stands still."""

    def __init__(self, processes, probe, node=""):
        file = processes.folder / "drivers.yaml"
        file.write_text(DRIVERS.format(node=node and f"node: {node}"))
        self.watch, self.last = Watch(probe, "/left"), 0
        Clock(probe, GRID.instant(100))
        self._plans = probe.node.create_publisher(msg.InputSequence, "/left/plan", qos.latched())
        self._receipts = probe.listen(msg.Receipt, "/left/receipt", qos.prompt())
        settings = {"drivers": str(file), "stop_input": [0], "clock_timeout": 0}
        start_node(processes, "actuator", namespace="/left", use_sim_time=True, **settings)
        reports = self.watch.diagnostics
        wait_until(lambda: reports and count(reports[-1].header.stamp), "it to hear the clock")

    def says(self, words):
        wait_until(lambda: words in self.watch.status("actuator").message, repr(words), timeout=15)

    def takes_a_plan(self):
        message = plan_message(plan(cart(), self.last + 1, 101, [1, 1]), GRID)
        seen = len(self._receipts)
        wait_until(lambda: self._receipts[seen:] or self._plans.publish(message), "a receipt")
        self.last += self._receipts[seen].taken_up
        return self._receipts[seen].taken_up


def subscribe(node):
    node.create_subscription(Float64MultiArray, "motor", lambda _: None, AS_DRIVERS_DO)


@pytest.mark.parametrize("node", ["driver", ""], ids=["named", "not named"])
def test_tools_and_an_inactive_driver_get_no_plan_played(processes, probe, node):
    for tool in ("_ros2cli_123", "rosbag2_recorder", *(["plotter"] if node else [])):
        subscribe(probe.another_node(tool, "/left"))
    actuator = Actuator(processes, probe, node)
    actuator.says("the only subscribers are /left/_ros2cli_123, ")
    actuator.says("/left/rosbag2_recorder")
    assert not actuator.takes_a_plan()

    driver = probe.another_node("driver", "/left", LifecycleNode)
    driver.trigger_configure()
    subscribe(driver)
    actuator.says("/left/driver is inactive")
    assert not actuator.takes_a_plan()

    driver.trigger_activate()
    actuator.says("no plan")
    assert actuator.takes_a_plan()

    driver.trigger_deactivate()
    wait_until(lambda: actuator.watch.said("no driver"), "the plan to be given up")
    assert "/left/driver is " in actuator.watch.said("no driver")[0]


def test_a_named_driver_needs_the_right_type_and_no_lifecycle(processes, probe):
    actuator = Actuator(processes, probe, "/elsewhere/driver")
    actuator.says("the drivers file names /elsewhere/driver")
    # Another process, since Fast DDS allows a topic only one type in each.
    wrong = processes.start(sys.executable, "-c", WRONG_TYPE)
    actuator.says("/elsewhere/driver expects the type std_msgs/msg/Float64")
    wrong.kill()
    driver = probe.another_node("driver", "/elsewhere")
    driver.create_subscription(Float64MultiArray, "/left/motor", lambda _: None, AS_DRIVERS_DO)
    actuator.says("no plan")
    assert actuator.takes_a_plan()


def test_a_ros2_control_driver_is_as_active_as_its_manager_says(processes, probe):
    services = pytest.importorskip("controller_manager_msgs.srv")
    state = pytest.importorskip("controller_manager_msgs.msg").ControllerState(name="driver")
    state.state = "inactive"
    probe.another_node("controller_manager", "/left").create_service(
        services.ListControllers,
        "~/list_controllers",
        lambda *_: services.ListControllers.Response(controller=[state]),
    )
    subscribe(probe.another_node("driver", "/left"))
    actuator = Actuator(processes, probe, "driver")
    actuator.says("/left/driver is inactive")
    assert not actuator.takes_a_plan()
    state.state = "active"
    actuator.says("no plan")
    assert actuator.takes_a_plan()
