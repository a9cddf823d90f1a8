"""A second host, joined to this process's network namespace by a link that can be made bad.

Use it only after `isolate()`: it changes the interfaces and the firewall of the caller's network.
Make it before the process's first ROS node, and once: Fast DDS does not notice new interfaces.
"""

import os
import shutil
import socket
import subprocess
from pathlib import Path

NEAR, FAR = "10.77.0.1", "10.77.0.2"
_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])


def missing_tools():
    return [tool for tool in ("ip", "nft", "nsenter", "unshare") if not _which(tool)]


def _which(tool):
    return shutil.which(tool, path=_PATH)


class FarHost:
    """Has its own network and its own /dev/shm, so that all its DDS traffic crosses the link.

    Attributes:
        prefix: The words to put before a command that is to run there.
    """

    def __init__(self):
        if [name for _, name in socket.if_nameindex() if self._is_up(name)] != ["lo"]:
            raise RuntimeError("this process is not in a network of its own")
        # It lives until its input closes, so it cannot outlast this process.
        hold = "mount -t tmpfs tmpfs /dev/shm && echo ready && exec cat"
        self._holder = subprocess.Popen(
            [_which("unshare"), "--net", "--mount", "sh", "-c", hold],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline() == b"ready\n"
        pid = self._holder.pid
        self.prefix = [_which("nsenter"), f"--target={pid}", "--net", "--mount", "--wd=."]
        self._run([], "ip", f"link add name near type veth peer name far netns {pid}")
        for prefix, device, address in self._ends():
            self._run(prefix, "ip", "link set lo up")
            self._run(prefix, "ip", f"address add {address}/24 dev {device}")
            self._run(prefix, "ip", f"link set {device} up")
            self._run(prefix, "ip", f"route add 224.0.0.0/4 dev {device}")
        self.lose(0)

    @staticmethod
    def _is_up(name):
        shown = subprocess.check_output([_which("ip"), "-oneline", "link", "show", name, "up"])
        return bool(shown)

    def _ends(self):
        return [([], "near", NEAR), (self.prefix, "far", FAR)]

    @staticmethod
    def _run(prefix, tool, words, script=None):
        command = [*prefix, _which(tool), *words.split()]
        return subprocess.run(command, input=script, text=True, check=True, stdout=subprocess.PIPE)

    def lose(self, percent):
        """Drop that share of the packets each way, as they arrive. 100 cuts the link."""
        chance = "" if percent == 100 else f"numgen random mod 100 < {percent}"
        for prefix, device, address in self._ends():
            # Before reassembly, so that a fragment is lost like any packet. A host's own
            # multicast comes back to it on the same device, and has not crossed the link.
            crossing = f"iifname {device} ip saddr != {address}"
            script = f"""
                table ip link
                flush table ip link
                add chain ip link arriving {{ type filter hook prerouting priority -450; }}
                add rule ip link arriving {crossing} {chance} counter drop
            """
            self._run(prefix, "nft", "--file -", script)

    def dropped(self):
        """Return how many packets were dropped since the last call of `lose`."""
        tables = [self._run(end[0], "nft", "list table ip link").stdout for end in self._ends()]
        return sum(int(table.split("counter packets ")[1].split()[0]) for table in tables)

    def traffic(self):
        """Return the bytes that have crossed the link, both ways, with their Ethernet headers."""
        lines = Path(f"/proc/{self._holder.pid}/net/dev").read_text().splitlines()
        counts = next(line.split()[1:] for line in lines if line.split()[0] == "far:")
        return int(counts[0]) + int(counts[8])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._run([], "nft", "delete table ip link")
        self._run([], "ip", "link delete near")
        self._holder.communicate()
