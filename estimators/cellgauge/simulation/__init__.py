"""Simulated cells, sensors, chargers and a whole charging site. Current is positive on discharge."""

from cellgauge.simulation.chen import chen_rincon_mora
from cellgauge.simulation.lead_acid import lead_acid_battery
from cellgauge.simulation.plant import EXACT, REALISTIC, Mismatch, Plant
from cellgauge.simulation.profiles import cc_cv_profile, drive_profile, pulse_profile
from cellgauge.simulation.recording import join, record, record_cells
from cellgauge.simulation.sensors import IDEAL_SENSOR, TYPICAL_SENSOR, Sensor

__all__ = [
    "EXACT",
    "IDEAL_SENSOR",
    "REALISTIC",
    "TYPICAL_SENSOR",
    "Mismatch",
    "Plant",
    "Sensor",
    "cc_cv_profile",
    "chen_rincon_mora",
    "drive_profile",
    "join",
    "lead_acid_battery",
    "pulse_profile",
    "record",
    "record_cells",
]
