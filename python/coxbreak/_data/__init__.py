"""A table becomes one checked `Cohort`."""
