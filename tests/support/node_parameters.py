"""Asks a running node which parameters it has taken."""

from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python


def parameters_of(probe, node, *names):
    request = GetParameters.Request(names=names)
    answer = probe.call(GetParameters, f"{node}/get_parameters", request, timeout=120)
    values = [parameter_value_to_python(value) for value in answer.values]
    return {
        name: value if isinstance(value, (str, bool, int, float)) else list(value)
        for name, value in zip(names, values, strict=True)
    }
