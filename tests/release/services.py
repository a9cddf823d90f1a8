"""Calls a service of a node that has only just started."""

import itertools

from rclpy.qos import qos_profile_services_default

from support.processes import wait_until


def ask(probe, kind, name, request, accept=lambda answer: True, qos=qos_profile_services_default):
    """Return the first answer that is accepted.

    The request is repeated, since a server drops its answer to a client that it has yet to meet.
    """
    client = probe.node.create_client(kind, name, qos_profile=qos)
    wait_until(client.service_is_ready, f"the service {name}")
    calls, looks = [], itertools.count()

    def accepted():
        if next(looks) % 20 == 0:
            calls.append(client.call_async(request))
        return [call.result() for call in calls if call.done() and accept(call.result())]

    return wait_until(accepted, f"an answer from {name}")[0]
