"""Both ends of the link between a controller and its actuator, and the loop without ROS."""

from stampc_core.link.loop import Outcome, Plant, close_loop
from stampc_core.link.sampling import SampleError
from stampc_core.link.triggering import Trigger

__all__ = ["Outcome", "Plant", "SampleError", "Trigger", "close_loop"]
