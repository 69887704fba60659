"""The shipped boat through its seasons, on a charger that heeds only the charge voltage. `-s` prints each day."""

import math
from collections import Counter
from dataclasses import dataclass

import pytest

from cellward_tools.pack.model import load_pack
from cellward_tools.sim.scenario import load_scenario
from cellward_tools.sim.world import World

DAY_S = 86_400


@dataclass
class Day:
    lowest_v: float = math.inf
    highest_v: float = 0
    coldest_c: float = math.inf
    given_ah: float = 0
    frozen_ah: float = 0  # taken while the coldest cell is below freezing


def live_a_day(world):
    rig, day, end_s = world.rig, Day(), world.time_s + DAY_S
    while world.time_s < end_s:
        before_ah = rig.charged_ah
        world.step(end_s)
        cell_v, coldest_c, taken_ah = rig.cell_v.tolist(), min(rig.cell_c.tolist()), rig.charged_ah - before_ah
        day.lowest_v, day.highest_v = min(day.lowest_v, *cell_v), max(day.highest_v, *cell_v)
        day.coldest_c = min(day.coldest_c, coldest_c)
        day.given_ah += max(-taken_ah, 0)
        day.frozen_ah += max(taken_ah, 0) * (coldest_c < 0)
    return day


@pytest.mark.long
@pytest.mark.parametrize("name", ["boat_seasons", pytest.param("boat_year", marks=pytest.mark.year)])
def test_the_boat_opens_no_contactor_in_any_season(name):
    scenario = load_scenario(name)
    world, days = World(load_pack("boat_16"), scenario, step_s=scenario.step_s), []
    timeline = world.bms.timeline
    while world.time_s < scenario.duration_s:
        seen = len(timeline)
        days.append(live_a_day(world))
        faults = Counter(f"{entry.name} {entry.value}" for entry in timeline[seen:] if entry.kind == "fault")
        figures = {key: round(value, 3) for key, value in vars(days[-1]).items()}
        print(f"Day {len(days)}: {world.bms.state}, SOC {world.rig.true_soc_percent():.0f} %,", figures, dict(faults))
        assert (world.bms.state, len(world.bms.times_s("pin", "main"))) == ("closed", 1)
    assert min(day.lowest_v for day in days) > 2.5 and max(day.highest_v for day in days) < 3.65
    assert min(day.coldest_c for day in days) < -3
    assert max(day.frozen_ah for day in days) < world.pack.capacity_ah / 200
    assert sum(day.given_ah for day in days) > 20 * len(days)
