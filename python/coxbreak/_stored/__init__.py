"""The pickle format and its upgrades."""
