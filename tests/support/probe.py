"""A ROS node inside the test's own process, to watch and to prod the nodes under test."""

import threading

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from support.processes import wait_until


class Probe:
    """Spins `node` on a thread, in the domain that the environment names."""

    def __init__(self, name="probe", namespace=""):
        self._context = rclpy.Context()
        self._context.init()
        self._executor, self._nodes = SingleThreadedExecutor(context=self._context), []
        self.node = self.another_node(name, namespace)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self):
        while not self._closing.is_set():
            self._executor.spin_once(timeout_sec=0.05)

    def another_node(self, name, namespace="", kind=Node):
        node = kind(name, namespace=namespace, context=self._context)
        self._executor.add_node(node)
        self._nodes.append(node)
        return node

    def listen(self, message_type, topic, qos=1000, node=None):
        """Return a list that grows by each message on the topic."""
        heard = []
        (node or self.node).create_subscription(message_type, topic, lambda m: heard.append(m), qos)
        return heard

    def call(self, service_type, name, request=None, timeout=30.0):
        """Call a service and return its response."""
        client = self.node.create_client(service_type, name)
        wait_until(client.service_is_ready, f"the service {name}", timeout)
        future = client.call_async(request or service_type.Request())
        wait_until(future.done, f"an answer from {name}", timeout)
        return future.result()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self._executor.shutdown()
        for node in self._nodes:
            node.destroy_node()
        self._context.shutdown()
