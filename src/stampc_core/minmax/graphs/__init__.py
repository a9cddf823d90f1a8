"""The CasADi graphs that are compiled for one model and horizon."""
