"""The second clock: a hazard ratio that changes with the time since an exposure."""
