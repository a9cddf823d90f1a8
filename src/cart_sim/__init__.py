"""The nodes that simulate a plant: the problem file's own model, or a MuJoCo model."""
