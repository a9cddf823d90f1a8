"""A robot's own messages as states and inputs, by the rules in a drivers file."""

from stampc_ros.drivers.drivers_file import Drivers, load_drivers

__all__ = ["Drivers", "load_drivers"]
