"""Isolates a demo in a ROS domain of its own, so that it cannot move a real robot."""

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


def local_environment(domain: int) -> dict[str, str]:
    """Return the environment for nodes that discover only each other."""
    outward = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY")
    environment = {name: value for name, value in os.environ.items() if name not in outward}
    environment["ROS_DOMAIN_ID"] = str(domain)
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if environment.get("ROS_DISTRO") == "humble":  # which lacks the variable above
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment
