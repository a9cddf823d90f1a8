"""The controller: one trigger, from the sample to the decision."""
