"""The solver for plans with a backup tail. Nothing in it is trusted: it only proposes policies.

It optimises the nominal path within limits that are tightened by the width of the path's own tube.
"""
