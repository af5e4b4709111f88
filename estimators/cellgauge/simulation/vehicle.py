"""A pack or a lone cell, and its round of driving, parking, charging and being away."""

from collections.abc import Iterator
from enum import StrEnum
from itertools import cycle
from typing import NamedTuple, TypeAlias

import numpy as np

from cellgauge.compiled import Floats
from cellgauge.simulation.charging import CC_CV, SCHEDULES, Charger, Tuning
from cellgauge.simulation.profiles import drive_profile

_STATIONS = (CC_CV, *SCHEDULES.values())
_PROFILE_S = 1800.0
_STRANDED_C = 0.05
_SHARE_THAT_LEAVE = 0.3


class Activity(StrEnum):
    """What a vehicle is doing. While it is away it sends nothing."""

    DRIVING = "driving"
    PARKED = "parked"
    CHARGING = "charging"
    AWAY = "away"


class Cells(NamedTuple):
    """What a vehicle knows of its cells after a step."""

    soc: Floats
    estimated_soc: Floats
    voltage_v: Floats


Steps: TypeAlias = Iterator[tuple[Activity, float]]


class Vehicle:
    """Chooses the current of each step. `cells` is a view that the site keeps up to date."""

    def __init__(self, cells: Cells, tuning: Tuning, random: np.random.Generator) -> None:
        self._cells, self._tuning, self._random = cells, tuning, random

    def live(self) -> Steps:
        """Yield the activity and the current of each step, for ever."""
        yield from self._park(5, 30)
        if self._cells.soc.min() < 0.5:
            yield from self._charge()
        while True:
            yield from self._park(60, 300)
            yield from self._leave() if self._random.random() < _SHARE_THAT_LEAVE else self._drive()
            yield from self._park(60, 300)
            yield from self._charge()

    def _park(self, least_s: float, most_s: float, activity: Activity = Activity.PARKED) -> Steps:
        for _ in range(1 + int(self._random.uniform(least_s, most_s) / self._tuning.step_s)):
            yield activity, 0.0

    def _charge(self) -> Steps:
        schedule = _STATIONS[self._random.integers(len(_STATIONS))]
        charger = Charger(schedule.starting_at(self._random.uniform(0.7, 1.0)), self._tuning)
        wanted_soc = self._random.choice([0.8, 0.9, 1.0])
        while not charger.done and self._cells.estimated_soc.max() < wanted_soc:
            yield Activity.CHARGING, charger.next_current(self._cells.estimated_soc, self._cells.voltage_v)

    def _drive(self, activity: Activity = Activity.DRIVING) -> Steps:
        """Follow a drive profile down to a random reserve, throttled near either voltage limit."""
        cells, tuning = self._cells, self._tuning
        end_soc = self._random.uniform(0.15, 0.35)
        mean_c, seed = self._random.uniform(0.4, 0.7), int(self._random.integers(2**32))
        profile = drive_profile(
            _PROFILE_S, tuning.capacity_ah, mean_c=mean_c, step_s=tuning.step_s, seed=seed
        )
        current_a = 0.0
        for wanted_a in cycle(profile):
            most_a = tuning.discharge_allowed(current_a, cells.voltage_v)
            if cells.soc.min() <= end_soc or most_a < _STRANDED_C * tuning.capacity_ah:
                return
            least_a = -max(tuning.charge_allowed(-current_a, cells.voltage_v), 0.0)
            current_a = float(min(max(wanted_a, least_a), most_a))
            yield activity, current_a

    def _leave(self) -> Steps:
        """Drive out of reach, and stay there long enough for the silence to count as a gap."""
        yield from self._park(2000, 3000, Activity.AWAY)
        yield from self._drive(Activity.AWAY)
