"""Keeps a demo's discovery to this host and to a ROS domain of its own."""

from __future__ import annotations

import contextlib
import os
import random
import socket
import sys
from collections.abc import Iterator

from stampc_core.errors import InputError, StampcError

# Robots use domain 0 by default. The ports of domains above 101 collide with ephemeral ports.
_DOMAINS = range(1, 102)
_HIGHEST = 232

# The starts of variables that can name a peer, a server or a router, or a file that does. Whole
# families are listed, so that a variable of a later release is covered too.
_OUTWARD = (
    *("ROS_DISCOVERY_", "ROS_SUPER_CLIENT", "ROS_STATIC_PEERS", "ROS_LOCALHOST_ONLY", "ROS2_EASY_"),
    *("FASTDDS_", "FASTRTPS_", "RMW_FASTRTPS_", "CYCLONEDDS_", "ZENOH_", "NDDS_", "RMW_CONNEXT_"),
)


@contextlib.contextmanager
def private_domain(wanted: int | None = None) -> Iterator[int]:
    """Give a ROS domain that nothing on this host uses, and keep other demos out of it."""
    if wanted is not None:
        if not 0 <= wanted <= _HIGHEST:
            raise InputError(f"a ROS domain is a number from 0 to {_HIGHEST}, not {wanted}")
        yield wanted
        return
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID") or _in_use(domain):
            continue
        with socket.socket(socket.AF_UNIX) as claim:
            if _claim(claim, domain):
                yield domain
                return
    raise StampcError("every ROS domain on this host is in use")


def _in_use(domain: int) -> bool:
    """Look for the discovery ports, fixed by RTPS, of a domain's first few participants."""
    for participant in range(8):
        with socket.socket(type=socket.SOCK_DGRAM) as port:
            try:
                port.bind(("127.0.0.1", 7410 + 250 * domain + 2 * participant))
            except OSError:
                return True
    return False


def _claim(claim: socket.socket, domain: int) -> bool:
    """Lock the domain with an abstract socket, which Linux frees when the process ends."""
    if sys.platform != "linux":
        return True
    try:
        claim.bind(f"\0stampc-domain-{domain}")
    except OSError:
        return False
    return True


def local_environment(domain: int, watched: bool = False) -> dict[str, str]:
    """Return the environment for nodes that discover only each other.

    Args:
        watched: Keep the user's choice of middleware, which their tools need. Otherwise the nodes
            get the installation's default, since not every middleware can be kept to one host.
    """
    dropped = _OUTWARD if watched else (*_OUTWARD, "RMW_IMPLEMENTATION")
    environment = {name: it for name, it in os.environ.items() if not name.startswith(dropped)}
    environment["ROS_DOMAIN_ID"] = str(domain)
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if environment.get("ROS_DISTRO") == "humble":  # which lacks the variable above
        environment["ROS_LOCALHOST_ONLY"] = "1"
    # Fast DDS also reads a profile in the working directory. Version 2.14 obeys only the first
    # name for turning that off, though the second is the better known.
    environment["SKIP_DEFAULT_XML_FILE"] = environment["SKIP_DEFAULT_XML"] = "1"
    return environment


def whereabouts(domain: int, watched: bool) -> str:
    """Say where a demo runs, and who can hear it."""
    heard = ", where any node on this host hears its commands" if watched else ""
    return f"in ROS domain {domain}{heard}"
