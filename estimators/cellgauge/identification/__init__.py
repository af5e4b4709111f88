"""Online trackers of circuit parameters."""
