"""A robot next door, which a Fast DDS discovery server joins to every domain."""

import json
import os
import shutil
import socket
import sys
from pathlib import Path

import pytest

from support.processes import wait_until

_PROFILE = """\
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="client" is_default_profile="true"><rtps><builtin><discovery_config>
    <discoveryProtocol>SUPER_CLIENT</discoveryProtocol>
    <discoveryServersList>{server}</discoveryServersList>
  </discovery_config></builtin></rtps></participant>
</profiles>
"""
_LOCATOR = "<locator><udpv4><address>127.0.0.1</address><port>{port}</port></udpv4></locator>"
_SERVER_COMMAND = 42  # from version 3, `fastdds discovery` passes this to start a plain server
_BEFORE_VERSION_3 = """\
<RemoteServer prefix="44.53.00.5f.45.50.52.4f.53.49.4d.41">
  <metatrafficUnicastLocatorList>{locator}</metatrafficUnicastLocatorList>
</RemoteServer>"""

# It listens under every name that a robot has, and sends a target as a robot's user would.
_ROBOT = """
import json, rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import Log
from rclpy.qos import qos_profile_sensor_data as any_publisher
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from stampc_ros import msg

rclpy.init()
node = rclpy.create_node("robot", enable_rosout=False)
said = set()

def say(kind, name):
    if (kind, name) not in said:
        said.add((kind, name))
        print(json.dumps([kind, name]), flush=True)

def look():
    targets.publish(msg.Target(names=["position"], values=[0.5]))
    for name, _ in node.get_topic_names_and_types() + node.get_service_names_and_types():
        if name not in own:
            say("seen", name)
    for name, _ in node.get_node_names_and_namespaces():
        say("node", name)

for topic, kind in {
    "command": Float64MultiArray, "clock": Clock, "diagnostics": DiagnosticArray, "rosout": Log,
    "plan": msg.InputSequence, "state": msg.State, "applied": msg.AppliedInput, "events": msg.Event,
}.items():
    node.create_subscription(kind, topic, lambda _, it=topic: say("heard", it), any_publisher)
targets = node.create_publisher(msg.Target, "target", 1)
own = dict(node.get_topic_names_and_types() + node.get_service_names_and_types())
node.create_timer(0.1, look)
rclpy.spin(node)
"""

# Python runs this at start-up, after the demo has cleaned the environment.
_REJOIN = (
    "import os; os.environ.update(FASTRTPS_DEFAULT_PROFILES_FILE={profile!r}, ROS_DOMAIN_ID='0')"
)


class Neighbour:
    """Starts a discovery server on loopback, and a robot in domain 0 that is its client.

    Attributes:
        profile: The XML profile that makes a process a client of the server.
    """

    def __init__(self, processes):
        folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        server = shutil.which("fast-discovery-server", path=folders)
        if server is None:
            pytest.skip("needs Fast DDS's discovery server")
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        self._folder, self._address = processes.folder, f"127.0.0.1:{port}"
        self.profile = self._folder / "profile.xml"
        listed = _LOCATOR.format(port=port)
        if any(Path(server).parents[1].glob("lib/libfastdds.so*")):  # its name from version 3
            role = [_SERVER_COMMAND]
        else:
            role = ["-i", 0]
            listed = _BEFORE_VERSION_3.format(locator=listed)
        self.profile.write_text(_PROFILE.format(server=listed))
        self._server = processes.start(server, *role, "-l", "127.0.0.1", "-p", port)
        client = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(self.profile), "ROS_DOMAIN_ID": "0"}
        self._robot = processes.start(sys.executable, "-c", _ROBOT, env=client)
        wait_until(lambda: "robot" in self.said("node"), "the robot")
        assert "XMLPARSER" not in self._robot.output, "Fast DDS has refused the profile"

    def said(self, kind):
        """Return the topics that the robot has "heard", the names "seen", or each "node" found."""
        assert self._server.running, "the discovery server has ended"
        lines = [line for line in self._robot.stdout.splitlines() if line.endswith('"]')]
        return {name for its_kind, name in map(json.loads, lines) if its_kind == kind}

    def every_way_in(self):
        """Return an environment that names the server in every way, and leave a default profile."""
        for name in ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml"):
            shutil.copy(self.profile, self._folder / name)
        settings = self._folder / "environment.json"
        settings.write_text(json.dumps({"ROS_DISCOVERY_SERVER": self._address}))
        return {
            "FASTRTPS_DEFAULT_PROFILES_FILE": str(self.profile),
            "FASTDDS_DEFAULT_PROFILES_FILE": str(self.profile),
            "FASTDDS_ENVIRONMENT_FILE": str(settings),
            "ROS_DISCOVERY_SERVER": self._address,
            "ROS_SUPER_CLIENT": "1",
        }

    def way_past_a_clean_environment(self):
        """Return an environment in which every Python process makes itself the server's client."""
        folder = self._folder / "site"
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(_REJOIN.format(profile=str(self.profile)))
        paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
        return {"PYTHONPATH": os.pathsep.join(paths)}

    def check_joined_and_unheard(self):
        """The robot found a demo's topics, and had no name in common with them."""
        heard, seen = self.said("heard"), self.said("seen")
        assert not heard, f"the robot heard {sorted(heard)}"
        assert any(name.endswith("/command") for name in seen), "discovery did not join the two"
        assert len({name.split("/")[1] for name in seen}) == 1, f"not under one prefix: {seen}"
