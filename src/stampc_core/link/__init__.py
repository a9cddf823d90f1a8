"""Both ends of the link between a controller and its actuator."""
