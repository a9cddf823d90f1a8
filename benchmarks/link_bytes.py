"""Bytes on the link between the cart's host and its controller's, above idle traffic.

    python benchmarks/link_bytes.py [--seconds 30]

Each case runs in real time on two network namespaces joined by a virtual cable, whose counters
give the bytes with all headers. It needs `ip` and `nft`. The baseline is an ordinary periodic
controller: a standing subscription to the sensor, and one command a step.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.isolation import isolate

SETTLING = 3.0  # s, for discovery to end
IDLE = 9.0  # s; Fast DDS announces each participant every 3 s


@dataclass(frozen=True)
class Case:
    name: str
    sampling: str | None = None
    overrides: tuple[str, ...] = ()
    record: bool = False


CASES = [
    Case("ordinary periodic MPC"),
    Case("stampc, max_interval 1, request", "request", ("controller.max_interval=1",)),
    Case("stampc, subscribe", "subscribe"),
    Case("stampc, request", "request"),
    Case("stampc, request, recorded", "request", record=True),
]


def be_periodic_controller(period):
    """Send one command a step while the sensor speaks. The bytes do not depend on the solver."""
    import rclpy
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray

    rclpy.init()
    node, heard = rclpy.create_node("controller"), []
    commands = node.create_publisher(Float64MultiArray, "forward_command_controller/commands", 10)
    node.create_subscription(
        JointState, "joint_states", lambda message: heard.append(message), qos_profile_sensor_data
    )

    def step():
        if heard:
            commands.publish(Float64MultiArray(data=[-heard[-1].velocity[0]]))
            heard.clear()

    node.create_timer(period, step)
    rclpy.spin(node)


def byte_rate(far, seconds):
    time.sleep(SETTLING)
    before = far.traffic()
    time.sleep(seconds)
    return (far.traffic() - before) / seconds


def start_stampc(case, problem, processes, far):
    from support.rig import start_nodes

    file = processes.folder / "problem.yaml"
    file.write_text(problem.source)
    settings = {"drivers": "forward_command", "sampling": case.sampling}
    bag = processes.folder / "bag" if case.record else None
    start_nodes(processes, file, role="plant", stop_input=[0.0], bag=bag, **settings)
    start_nodes(processes, file, far.prefix, role="controller", **settings)


def measure(case, sensor_rate, seconds):
    """Return the bytes a second above idle, those when idle, and the steps a plan."""
    if not isolate():
        sys.exit("This user may not create a network namespace.")
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"

    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    from stampc_core.problem import load_problem
    from stampc_ros.msg import AppliedInput
    from support.hosts import FarHost
    from support.probe import Probe
    from support.processes import Processes, wait_until
    from support.robots import JointRobot

    problem = load_problem("cart", case.overrides)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stderr(io.StringIO()))  # the nodes' logs
        far, probe = stack.enter_context(FarHost()), stack.enter_context(Probe())
        robot = stack.enter_context(JointRobot(probe.node, problem, [0.0], sensor_rate))
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        processes = stack.enter_context(Processes(folder))
        if case.sampling is None:
            script = Path(__file__).resolve()
            processes.start(*far.prefix, sys.executable, script, "--be-periodic", problem.period)
            wait_until(lambda: len(robot.commands) > 1, "a command")
            busy, steps_a_plan = byte_rate(far, seconds), 1.0
        else:
            # `applied` stays on the plant's host, so watching it adds nothing to the link.
            applied = probe.listen(AppliedInput, "applied")
            start_stampc(case, problem, processes, far)
            wait_until(lambda: applied and applied[-1].plan_id, "a plan", timeout=180)
            applied.clear()
            busy = byte_rate(far, seconds)
            plans = [each.plan_id for each in applied]
            if not all(plans):
                print(f"{case.name}: {plans.count(0)} of {len(plans)} steps had no plan")
            steps_a_plan = len(plans) / len(set(plans))
            pause = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_DEACTIVATE))
            assert probe.call(ChangeState, "controller/change_state", pause).success
        robot.tamper = lambda message: []
        time.sleep(SETTLING)
        idle = byte_rate(far, IDLE)
    return busy - idle, idle, steps_a_plan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="how long to count each case")
    parser.add_argument("--be-periodic", type=float, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.be_periodic:
        return be_periodic_controller(args.be_periodic)
    print("| Sensor | Controller | Steps a plan | Idle, B/s | Above idle, B/s | Of periodic |")
    print("|---|---|---|---|---|---|")
    for sensor_rate in (2.5, 100):
        baseline = None
        for case in CASES:
            with ProcessPoolExecutor(1) as fresh:  # Fast DDS does not notice new interfaces
                above, idle, steps = fresh.submit(measure, case, sensor_rate, args.seconds).result()
            baseline = baseline or above
            figures = f"{steps:.1f} | {idle:.0f} | {above:.0f} | {above / baseline:.2f}"
            print(f"| {sensor_rate:g} Hz | {case.name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
