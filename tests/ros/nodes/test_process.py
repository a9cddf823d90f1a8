import subprocess
import sys


def test_the_executables_handle_signals_before_any_slow_import():
    modules = "stampc_ros.nodes.controller, stampc_ros.nodes.actuator, cart_sim.node"
    code = f"import sys, {modules}; print(sorted({{'numpy', 'rclpy'}} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
