"""Cells that move with no current, and one that steps alone.

The small pack has 24 cells on two chips. Its current counts as steady within 820 mA, and with the resistance below
every cell must move by more than 24 mV.
"""

import pytest

from cellward.master.measurement.plausibility import CurrentCheck, StepCheck
from host_tests.board.master.logic import healthy_pack, put, settings


class Watch:
    def __init__(self, current_ma=0, decic=250, cell_mv=3700):
        config = settings()
        config = config | {"diagnose": config["diagnose"] | {"drift_ma": 205, "pack_mohm_by_decic": [0, 24, 1, 24]}}
        self.pack = healthy_pack()
        put(self.pack.cells, min_decic=decic)
        self.check = CurrentCheck(config, self.pack)
        for elapsed_ms in (0, 0, 3000):
            assert not self.failed(elapsed_ms, cell_mv, current_ma=current_ma)

    def failed(self, elapsed_ms, min_mv, max_mv=None, **pack):
        put(self.pack, **pack)
        put(self.pack.cells, min_mv=min_mv, max_mv=max_mv or min_mv)
        return self.check.failed(elapsed_ms)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("current_ma", "margin_mv"), [(0, 24), (100_000, 74), (-100_000, 74)])
def test_every_cell_moving_for_a_second_under_a_steady_current_fails_the_sensor(sign, current_ma, margin_mv):
    assert not Watch(current_ma).failed(1000, 3700 + sign * margin_mv)
    watch = Watch(current_ma)
    moved_mv = 3700 + sign * (margin_mv + 1)
    assert [watch.failed(step_ms, moved_mv) for step_ms in (999, 1)] == [False, True]


def just_closed(current_ma, cell_mv, valid_before=True, **cells):
    """Gives a function that lets time pass. The cells stood at 3.7 V, and 100 A drops them by 100 mV."""
    watch = Watch()
    watch.pack.cells.valid = valid_before
    assert not watch.check.missed_a_charge(100)
    put(watch.pack, live=True, current_ma=current_ma)
    put(watch.pack.cells, **{"valid": True, "min_mv": cell_mv} | cells)
    return watch


@pytest.mark.parametrize(
    ("current_ma", "cell_mv", "more", "found"),
    [
        (-2901, 3721, {}, True),
        (-2900, 3721, {}, False),
        (-2901, 3720, {}, False),
        (-100_000, 3746, {}, True),
        (-99_999, 3745, {}, True),
        (-100_000, 3745, {}, False),
        (100_000, 3900, {}, False),
        (-100_000, 3900, {"valid": False}, False),
        (-100_000, 3900, {"valid_before": False}, False),
    ],
)
def test_a_discharge_that_lifts_the_cells_for_a_second_after_a_closing_is_a_reversed_sensor(
    current_ma, cell_mv, more, found
):
    check = just_closed(current_ma, cell_mv, **more).check
    assert [check.missed_a_charge(step_ms) for step_ms in (999, 1)] == [False, found]


@pytest.mark.parametrize(("waited_ms", "found"), [(5999, True), (6000, False)])
def test_later_the_cells_may_have_been_charged(waited_ms, found):
    watch = just_closed(0, 3900)
    assert not watch.check.missed_a_charge(waited_ms)
    put(watch.pack, current_ma=-50_000)
    assert watch.check.missed_a_charge(1000) == found


def test_a_lift_does_not_add_up_across_a_break_or_an_opening():
    watch = just_closed(-50_000, 3900)
    for current_ma, live, cell_mv in ((-50_000, True, 3900), (0, True, 3900), (-50_000, True, 3900), (0, False, 3700)):
        put(watch.pack, current_ma=current_ma, live=live)
        put(watch.pack.cells, min_mv=cell_mv)
        assert not watch.check.missed_a_charge(999)
    put(watch.pack, current_ma=-50_000, live=True)
    put(watch.pack.cells, min_mv=3900)
    assert [watch.check.missed_a_charge(step_ms) for step_ms in (999, 1, 4999, 1, 1)] == [
        False,
        True,
        True,
        True,
        False,
    ]


def test_a_pack_that_was_never_seen_open_says_nothing_of_the_sign():
    watch = Watch()
    put(watch.pack, live=True, current_ma=-50_000)
    assert not watch.check.missed_a_charge(2000)


def test_a_moment_of_it_does_not_add_up():
    watch = Watch()
    assert not any(watch.failed(600, cell_mv) for cell_mv in (3800, 3700, 3800, 3700))


@pytest.mark.parametrize(("min_mv", "max_mv"), [(3500, 3700), (3700, 3900), (3500, 3900), (3690, 3600)])
def test_one_cell_alone_says_nothing_of_the_current(min_mv, max_mv):
    assert not Watch().failed(2000, min_mv, max_mv)


@pytest.mark.parametrize(("current_ma", "failed"), [(820, True), (-820, True), (821, False), (-821, False)])
def test_a_current_that_has_moved_explains_it(current_ma, failed):
    assert Watch().failed(1000, 3800, current_ma=current_ma) == failed


@pytest.mark.parametrize(("cell_mv", "failed"), [(2850, False), (2851, True), (4199, True), (4200, False)])
def test_near_empty_and_full_the_voltage_faults_stand_guard(cell_mv, failed):
    assert Watch().failed(1000, cell_mv) == failed


@pytest.mark.parametrize(("end_mv", "sign"), [(2700, -1), (4300, 1)])
@pytest.mark.parametrize(
    ("current_ma", "moved_mv", "failed"),
    [(6561, -50, True), (6561, -500, True), (6561, 50, False), (6560, -50, False), (-6561, -50, False)],
)
def test_but_there_they_cannot_move_back_against_a_large_current(end_mv, sign, current_ma, moved_mv, failed):
    assert Watch(sign * current_ma, cell_mv=end_mv).failed(1000, end_mv + sign * moved_mv) == failed


@pytest.mark.parametrize(
    ("from_mv", "to_mv", "steady_ma", "change_ma", "failed"),
    [
        (3149, 3300, 0, 51, True),
        (3149, 3300, 0, 52, False),
        (3300, 3149, 0, -52, False),
        (3150, 3300, 0, 820, True),
        (3149, 3300, -4000, 500, True),
        (3149, 3300, -4000, 501, False),
        (3149, 3300, -9000, 821, False),
    ],
)
def test_nearly_empty_cells_may_move_for_a_trickle_that_the_sensor_shows(from_mv, to_mv, steady_ma, change_ma, failed):
    assert Watch(steady_ma, cell_mv=from_mv).failed(1000, to_mv, current_ma=steady_ma + change_ma) == failed


def test_cells_that_are_not_valid_say_nothing():
    watch = Watch()
    watch.pack.cells.valid = False
    assert not watch.failed(1000, 3800)


@pytest.mark.parametrize("step_s", [0.04, 1, 10, 60])
@pytest.mark.parametrize("tau_s", [1, 20, 600])
def test_relaxation_after_a_load_is_no_failure(step_s, tau_s):
    watch = Watch(-200_000, cell_mv=3300)
    for step in range(400):
        cell_mv = round(3700 - 300 * 2.718 ** (-step * step_s / tau_s))
        assert not watch.failed(round(1000 * step_s), cell_mv, current_ma=0)


@pytest.mark.parametrize(("moved_mv", "failed"), [(66, False), (67, True)])
def test_cells_may_go_on_at_twice_their_last_pace(moved_mv, failed):
    watch = Watch()
    assert not watch.failed(3000, 3720, 3710)
    assert watch.failed(3000, 3720 + moved_mv, 3710 + moved_mv) == failed


@pytest.mark.parametrize(
    ("decic", "current_ma", "mv_per_minute", "minutes"),
    [(-1, 0, 3, 32), (-1, 409, 3, 32), (-1, 0, 1, None), (0, 0, 3, None), (-1, 900, 3, None), (-1, 0, -3, None)],
)
def test_frozen_cells_that_creep_up_after_20_minutes_at_rest_are_being_charged(
    decic, current_ma, mv_per_minute, minutes
):
    watch = Watch(current_ma, decic)
    found = (minute for minute in range(1, 120) if watch.failed(60_000, 3700 + minute * mv_per_minute))
    assert next(found, None) == (minutes and minutes + 2)


class Steps:
    def __init__(self, cell=12, start_mv=4000):
        self.pack = healthy_pack()
        self.cells, self.check = self.pack.cells, StepCheck(settings(), self.pack)
        self.cells.sweep_valid = True
        assert not self.sweep({cell: start_mv}) and not self.sweep()

    def sweep(self, cell_mv=(), elapsed_ms=1000):
        for cell, value in dict(cell_mv).items():
            self.cells.cell_mv[cell - 1] = value
        self.cells.sum_mv = sum(self.cells.cell_mv)
        assert not self.check.stepped(elapsed_ms)
        self.cells.sweeps += 1
        return self.check.stepped(0) and self.pack.measured.stepped_cell

    def twice(self, cell_mv, elapsed_ms=1000):
        assert not self.sweep(cell_mv, elapsed_ms)
        return self.sweep()


@pytest.mark.parametrize("cell", range(1, 25))
@pytest.mark.parametrize("step_mv", [67, -67])
def test_a_step_that_stands_for_two_snapshots_is_named_once_at_either_end_of_each_chip(cell, step_mv):
    steps = Steps()
    named = cell if cell in (1, 12, 13, 24) else 0
    assert (steps.twice({cell: 4000 + step_mv}), steps.sweep(), steps.pack.measured.stepped_cell) == (named, 0, named)


@pytest.mark.parametrize(("elapsed_ms", "others_mv", "most_mv"), [(1000, 0, 66), (10_000, 0, 120), (1000, 30, 186)])
@pytest.mark.parametrize("other", [2, 20])
def test_a_cell_may_drift_by_itself_and_follow_a_load_four_times_as_far(elapsed_ms, others_mv, most_mv, other):
    for step_mv, named in (most_mv, 0), (most_mv + 1, 12):
        assert Steps().twice({12: 4000 - step_mv, other: 4000 - others_mv}, elapsed_ms) == named


@pytest.mark.parametrize(("outside_mv", "inside_mv"), [(4225, 4224), (2750, 2751)])
def test_a_step_to_or_from_a_limit_is_left_to_the_voltage_faults(outside_mv, inside_mv):
    assert [Steps().twice({12: cell_mv}) for cell_mv in (outside_mv, inside_mv)] == [0, 12]
    assert [Steps(12, cell_mv).twice({12: 4000}) for cell_mv in (outside_mv, inside_mv)] == [0, 12]


def test_one_wild_snapshot_or_an_incomplete_one_names_nothing():
    steps = Steps()
    assert not any(steps.sweep({12: cell_mv}) for cell_mv in (3500, 4000, 3500, 4000))
    steps.cells.sweep_valid = False
    assert not steps.twice({12: 3500})


@pytest.mark.parametrize(("step_mv", "last_mv", "onwards_mv"), [(-200, 4050, 1), (200, 2700, -1)])
def test_any_other_cell_is_named_once_it_would_be_beyond_a_limit_without_its_step(step_mv, last_mv, onwards_mv):
    steps = Steps()
    assert not steps.twice({5: 4000 + step_mv})
    every_cell = dict.fromkeys(range(1, 25), last_mv)
    assert not steps.sweep(every_cell)
    steps.cells.sweep_valid = False
    assert not steps.sweep({5: last_mv + onwards_mv})
    steps.cells.sweep_valid = True
    assert (steps.sweep(), steps.sweep()) == (5, 0)


@pytest.mark.parametrize(("back_mv", "named"), [(3941, 0), (3940, 5), (4059, 0)])
def test_a_step_back_undoes_it(back_mv, named):
    steps = Steps()
    assert not (steps.twice({5: 3800}) or steps.twice({5: back_mv}))
    assert steps.sweep(dict.fromkeys(range(1, 25), 4240)) == named


def test_a_missing_reading_that_comes_back_is_no_step():
    steps = Steps()
    steps.twice({5: 3800})
    steps.cells.sweep_valid = False
    steps.sweep({5: 0})
    steps.cells.sweep_valid = True
    assert not steps.twice({5: 3800})


def test_an_image_without_a_drift_takes_c_200_for_it():
    config = settings()
    check = CurrentCheck(config | {"diagnose": config["diagnose"] | {"drift_ma": 0}}, healthy_pack())
    assert check._band_ma == 4 * 290


def test_the_first_window_under_a_new_current_may_hold_any_movement():
    watch = Watch()
    assert not any(
        watch.failed(*step, current_ma=9000) for step in ((0, 3700), (1000, 3700), (1000, 3000), (1999, 3000))
    )
    assert not any(watch.failed(*step) for step in ((3000, 3000), (3000, 3000), (0, 3100)))
    assert watch.failed(1000, 3100)


def test_a_moment_of_quiet_starts_the_second_afresh():
    watch = Watch()
    assert not any(watch.failed(*step) for step in ((1, 3800), (1, 3700), (999, 3800)))


@pytest.mark.parametrize(("min_mv", "max_mv"), [(3680, 3690), (3690, 3680)])
def test_a_fall_of_either_extreme_sets_the_pace_too(min_mv, max_mv):
    watch = Watch()
    assert not (watch.failed(3000, min_mv, max_mv) or watch.failed(3000, min_mv - 66, max_mv - 66))


def test_the_margin_is_20_mv_and_the_drop_of_five_times_the_steady_band_and_half_the_current():
    for current_ma, margin_mv in (1801, 25), (1799, 24):
        assert not Watch(current_ma).failed(1000, 3700 + margin_mv) and Watch(current_ma).failed(1000, 3701 + margin_mv)


def test_cells_that_stay_away_fail_it_for_weeks_without_a_timer_overflowing():
    watch = Watch()
    assert all(watch.failed(10_000, 3900) for _ in range(30))
    assert max(value for value in vars(watch.check).values() if isinstance(value, int)) <= 100_000


def rested_in_frost(rest_ms=1_200_000 - 3000, current_ma=0):
    watch = Watch(current_ma, -1)
    assert not watch.failed(rest_ms, 3700)
    return watch


def creeps(watch, step_ms=3000):
    """By 1 mV a window, which no window minds. Returns how far it got."""
    start_mv = watch.pack.cells.min_mv
    return next((rise for rise in range(1, 40) if watch.failed(step_ms, start_mv + rise)), None)


@pytest.mark.parametrize(("rest_ms", "rise_mv"), [(1_197_000, 27), (1_196_999, 28)])
def test_the_creep_is_watched_from_20_minutes_of_rest(rest_ms, rise_mv):
    assert creeps(rested_in_frost(rest_ms)) == rise_mv


def test_cells_at_rest_may_rise_by_1_mv_a_minute():
    assert creeps(rested_in_frost(), 20_000) == 38


@pytest.mark.parametrize("interruption", [{"current_ma": 900}, {"min_decic": 0}])
def test_a_current_or_a_thaw_starts_the_rest_afresh(interruption):
    watch = rested_in_frost()
    put(watch.pack.cells if "min_decic" in interruption else watch.pack, **interruption)
    watch.failed(3000, 3700)
    put(watch.pack.cells, min_decic=-1)
    watch.failed(0, 3700, current_ma=0)
    assert creeps(watch) is None


@pytest.mark.parametrize(("current_ma", "watched"), [(409, True), (410, False), (-409, True), (-410, False)])
def test_rest_is_a_current_under_half_the_steady_band(current_ma, watched):
    watch = Watch(5000, -1)
    for elapsed_ms in (0, 0, 1_200_000):
        watch.failed(elapsed_ms, 3700, current_ma=current_ma)
    assert bool(creeps(watch)) == watched


def test_a_second_cell_that_steps_takes_the_place_of_the_first_and_an_end_cell_is_still_named():
    steps = Steps()
    assert not (steps.twice({5: 3800}) or steps.twice({7: 3900}))
    assert (steps.twice({12: 3900}), steps.sweep(dict.fromkeys(range(1, 25), 4151))) == (12, 7)
    assert not steps.sweep(dict.fromkeys(range(1, 25), 4300))


def test_a_step_that_goes_past_where_the_cell_stood_is_hidden_the_other_way():
    steps = Steps()
    assert not (steps.twice({5: 3800}) or steps.twice({5: 4100}))
    assert steps.sweep(dict.fromkeys(range(1, 25), 2599)) == 5


def test_without_a_step_a_cell_beyond_its_limit_is_the_voltage_faults_matter():
    steps = Steps()
    assert not (steps.twice({5: 3800}) or steps.twice({5: 4000}) or steps.sweep(dict.fromkeys(range(1, 25), 4251)))


def test_after_a_sleep_or_a_long_gap_a_cell_may_have_moved_by_660_mv():
    for step_mv, named in (660, 0), (661, 12):
        steps = Steps()
        steps.check.slept(200_000)
        assert steps.twice({12: 4000 - step_mv}, 2**29) == named


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("other", [2, 20])
def test_a_step_against_the_others_needs_no_allowance_for_them(sign, other):
    assert Steps().twice({12: 4000 + sign * 67, other: 4000 - sign * 66}) == 12


@pytest.mark.parametrize(("others_mv", "named"), [(4100, 12), (3867, 12), (3866, 0)])
def test_a_change_of_current_after_the_step_does_not_hide_it(others_mv, named):
    steps = Steps()
    assert not steps.sweep({12: 3800})
    assert steps.sweep(dict.fromkeys(range(1, 12), others_mv)) == named


def test_the_first_snapshot_is_only_a_start_and_a_reading_of_one_millivolt_is_a_reading():
    steps = Steps(5, 1)
    steps.cells.cell_mv[4] = 3000
    assert not steps.sweep() and steps.check._suspect == 5
    assert not any(StepCheck(settings(), healthy_pack())._before_mv)


def test_a_step_that_is_only_followed_is_no_failure():
    steps = Steps()
    steps.cells.cell_mv[4] = 3800
    for steps.cells.sweeps in (7, 8):
        assert steps.check.stepped(0) is False


def test_a_reading_that_restarts_the_watch_is_not_its_first_window():
    watch = Watch()
    assert watch.failed(0, 3700, current_ma=9000) is False and watch.check._last_window_ms == 0
    assert Watch(0, -1).check._risen_in_frost(0) is False


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("own_mv", "named"), [(-37, 12), (-36, 0)])
def test_a_cell_must_follow_a_load_by_a_quarter_as_far_as_the_others(sign, own_mv, named):
    assert Steps().twice(dict.fromkeys(range(1, 25), 4000 + sign * 120) | {12: 4000 + sign * own_mv}) == named


@pytest.mark.parametrize("cell", [5, 12])
@pytest.mark.parametrize(("floats_mv", "start_mv", "last_mv"), [(2650, 4100, 4150), (4240, 3900, 2600)])
def test_a_cell_whose_reading_has_left_for_a_limit_is_taken_to_move_with_the_rest(cell, floats_mv, start_mv, last_mv):
    steps = Steps(cell, start_mv)
    onwards_mv = 1 if last_mv > 4000 else -1
    assert not steps.twice({cell: floats_mv})
    others = [other for other in range(1, 25) if other != cell]
    assert not steps.sweep(dict.fromkeys(others, last_mv), 100_000) and not steps.sweep()
    assert steps.sweep(dict.fromkeys(others, last_mv + onwards_mv)) == cell


def test_a_reading_that_has_crept_back_from_its_limit_hides_nothing():
    steps = Steps(5, 3300)
    steps.twice({5: 2750})
    assert not any(steps.sweep({5: cell_mv}) for cell_mv in range(2751, 4000, 50))
    assert not steps.sweep(dict.fromkeys(range(1, 25), 4200)) and not steps.check._hidden_mv


def test_spikes_in_two_snapshots_running_are_no_step():
    steps = Steps()
    assert not any(steps.sweep(cell_mv) for cell_mv in ({5: 4150}, {5: 4000, 12: 4150}, {12: 4000}, {}, {}))
    assert steps.twice({12: 4150}) == 12


@pytest.mark.parametrize("asleep", [False, True])
def test_a_spike_in_the_first_snapshot_is_no_place_to_step_from(asleep):
    steps = Steps()
    if asleep:
        steps.check.slept(200_000)
    else:
        steps.check = StepCheck(settings(), steps.pack)
        steps.check._sweeps = steps.cells.sweeps
    assert not any(steps.sweep(cell_mv) for cell_mv in ({12: 4150}, {12: 4000}, {}, {}))
    assert steps.twice({12: 4150}) == 12


@pytest.mark.parametrize("wild_mv", [3640, 3760])
def test_one_wild_reading_at_the_end_of_a_window_is_no_creep(wild_mv):
    watch = rested_in_frost()
    assert not any(watch.failed(3000, cell_mv, 3700) for cell_mv in (3700, 3700, wild_mv, 3700, 3700))


@pytest.mark.parametrize(("reading_mv", "named"), [(4050, 0), (4051, 5)])
def test_what_a_load_did_to_every_cell_meanwhile_is_no_part_of_the_step(reading_mv, named):
    steps = Steps()
    assert not steps.sweep({5: 3800})
    assert not steps.sweep(dict.fromkeys(range(1, 25), 4040) | {5: 3840})
    assert steps.sweep(dict.fromkeys(range(1, 25), reading_mv + 150) | {5: reading_mv}) == named


def test_a_reading_that_is_only_just_back_inside_its_limit_still_hides_its_cell():
    steps = Steps(12, 4100)
    steps.twice({12: 2740})
    assert not steps.sweep({12: 2780})
    assert steps.sweep(dict.fromkeys(range(1, 25), 4151) | {12: 2850}) == 12


def test_and_so_does_one_that_still_follows_its_cell_from_afar():
    steps = Steps(12, 4100)
    steps.twice({12: 2700})
    assert [steps.sweep({12: cell_mv}) for cell_mv in (2750, 2800, 2850, 2851)] == [0, 0, 0, 12]


def test_or_one_that_reads_far_too_high_and_falls_ahead_of_the_others():
    steps = Steps(12, 2800)
    steps.twice({12: 4300})
    assert [steps.sweep({12: cell_mv}, 100_000) for cell_mv in (4000, 3999)] == [0, 12]


def test_a_short_nap_hides_no_step():
    steps = Steps()
    steps.check.slept(250)
    assert steps.twice({12: 3800}) == 12


@pytest.mark.parametrize(("from_mv", "sign"), [(2600, 1), (4240, -1)])
@pytest.mark.parametrize(("past_mv", "named"), [(64, 1), (62, 0), (-100, 0)])
def test_a_reading_beyond_its_limit_that_steps_past_the_others_is_not_mended(from_mv, sign, past_mv, named):
    """The cell's own reading draws the mean 2 mV its way."""
    steps = Steps(1, from_mv)
    assert steps.twice({1: 4000 + sign * past_mv}) == named


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("current_ma", "ahead_mv", "named"), [(2901, 19, 0), (2901, 21, 1), (2900, 0, 1), (-9000, 0, 1)]
)
def test_a_cell_that_the_current_drives_back_to_the_others_may_catch_up_at_a_stroke(sign, current_ma, ahead_mv, named):
    steps = Steps(1, 4000 - sign * 200)
    put(steps.pack, current_ma=sign * current_ma)
    assert steps.twice({1: 4000 + sign * ahead_mv}) == named


@pytest.mark.parametrize(
    ("decic", "current_ma", "cell_mv", "found"),
    [(-1, 0, 3726, True), (-1, 0, 3725, False), (0, 0, 3900, False), (-1, 409, 3900, True), (-1, 410, 3900, False)],
)
def test_frozen_cells_that_a_closing_lifts_further_than_c_10_would_are_being_charged(decic, current_ma, cell_mv, found):
    assert just_closed(current_ma, cell_mv, min_decic=decic).check.missed_a_charge(1000) == found


def test_nothing_is_added_to_a_check_once_it_runs():
    """On a board, a new attribute may take heap."""
    watch, steps = rested_in_frost(), Steps()
    creeps(watch)
    steps.twice({5: 3800})
    for check in watch.check, steps.check:
        assert vars(check).keys() == vars(type(check)(settings(), healthy_pack())).keys()


def test_an_incomplete_snapshot_neither_begins_nor_confirms_a_step():
    for validities in (True, False), (False, True):
        steps = Steps()
        for steps.cells.sweep_valid in validities:
            assert not steps.sweep({12: 3800})


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("others_mv", "named"), [(133, 12), (134, 0)])
def test_at_the_second_look_a_step_must_only_still_stand_apart(sign, others_mv, named):
    steps = Steps()
    assert not steps.sweep({12: 4000 + sign * 200})
    assert steps.sweep(dict.fromkeys(range(1, 12), 4000 + sign * others_mv)) == named


def test_a_snapshot_that_was_odd_itself_is_no_place_to_step_from():
    steps = Steps()
    assert not any(steps.sweep(cell_mv) for cell_mv in ({5: 4150}, {5: 4000, 12: 4150}, {12: 4000}, {}))
    steps = Steps()
    steps.check.slept(200_000)
    assert not any(steps.sweep(cell_mv) for cell_mv in ({}, {12: 4150}, {12: 4000}, {}))


def test_the_second_cell_may_be_the_one_that_steps():
    steps = Steps()
    assert not steps.twice({2: 3800})
    assert steps.sweep(dict.fromkeys(range(1, 25), 4051)) == 2


def test_a_reading_that_crosses_from_one_limit_to_the_other_still_hides_its_cell():
    steps = Steps(5, 2600)
    assert not steps.twice({5: 4240})
    others = [cell for cell in range(1, 25) if cell != 5]
    assert [steps.sweep(dict.fromkeys(others, cell_mv), 100_000) for cell_mv in (3900, 3899)] == [0, 5]


@pytest.mark.parametrize(("last_mv", "named"), [(4250, 0), (4251, 5)])
def test_a_cell_that_has_left_for_a_limit_keeps_its_place_among_the_others_through_a_load(last_mv, named):
    steps = Steps(5, 4000)
    assert not steps.sweep({5: 2700})
    others = [cell for cell in range(1, 25) if cell != 5]
    assert not steps.sweep(dict.fromkeys(others, 4040))
    assert steps.sweep(dict.fromkeys(others, last_mv), 100_000) == named


@pytest.mark.parametrize(("last_mv", "hides"), [(4150, True), (4149, False)])
def test_a_floating_reading_hides_its_cell_until_it_has_crept_half_way_back(last_mv, hides):
    steps = Steps(5, 4000)
    steps.twice({5: 4300})
    for cell_mv in (4250, 4200, last_mv):
        assert not steps.sweep({5: cell_mv})
    assert bool(steps.check._hidden_mv) == hides


def test_a_hidden_step_of_a_reading_that_follows_its_cell_is_never_forgotten():
    steps = Steps()
    assert not (steps.twice({5: 3900}) or steps.sweep()) and steps.check._hidden_mv == 100


def test_cells_of_which_one_extreme_stands_still_have_not_moved():
    watch = Watch()
    assert not watch.failed(1000, 3700, 3900) and watch.failed(1000, 3800, 3900)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("was_mv", "now_mv", "load_mv", "current_ma", "named"),
    [
        (100, 100, 90, 0, 1),
        (100, 100, 90, 2900, 1),
        (100, 100, 90, 2901, 0),  # a load the other way may carry it past them
        (100, 90, 123, 0, 1),
        (100, 90, 124, 0, 0),  # so may twice their resistance
        (63, 100, 60, 0, 1),
        (61, 100, 60, 0, 0),  # it was among them
        (100, 64, 60, 0, 1),
        (100, 62, 60, 0, 0),  # it is among them now
    ],
)
def test_the_end_of_a_load_does_not_hide_a_step_from_one_side_of_the_others_to_the_other(
    sign, was_mv, now_mv, load_mv, current_ma, named
):
    steps = Steps(1, 4000 - sign * was_mv)
    put(steps.pack, current_ma=sign * current_ma)
    rested_mv = 4000 + sign * load_mv
    assert steps.twice(dict.fromkeys(range(2, 25), rested_mv) | {1: rested_mv + sign * now_mv}) == named


@pytest.mark.parametrize(("end_mv", "sign"), [(2850, -1), (4200, 1)])
def test_the_ends_begin_at_those_very_voltages(end_mv, sign):
    assert not Watch(0, cell_mv=end_mv).failed(1000, end_mv - sign * 200)
    assert Watch(sign * 9000, cell_mv=end_mv).failed(1000, end_mv - sign * 200)


def test_a_pack_that_is_at_both_ends_is_not_judged():
    assert not Watch(90_000).failed(1000, 2700, 4300)


@pytest.mark.parametrize(("cell_mv", "found"), [(3727, True), (3726, False)])
def test_the_lift_that_c_10_would_give_goes_with_the_capacity(cell_mv, found):
    watch = Watch()
    config = settings()
    config = config | {
        "pack": config["pack"] | {"capacity_mah": 60_000},
        "diagnose": config["diagnose"] | {"pack_mohm_by_decic": [0, 24, 1, 24]},
    }
    check = CurrentCheck(config, watch.pack)
    assert not check.missed_a_charge(100)
    put(watch.pack, live=True)
    put(watch.pack.cells, min_mv=cell_mv, min_decic=-1)
    assert check.missed_a_charge(1000) == found


@pytest.mark.parametrize(("step_mv", "named"), [(70, 0), (71, 12)])
def test_one_millivolt_of_the_others_already_counts_four_times(step_mv, named):
    assert Steps().twice({12: 4000 + step_mv, 2: 4001}) == named


def test_a_reading_that_follows_its_cell_is_not_judged_by_the_others():
    steps = Steps()
    assert not steps.twice({5: 3800})
    others = [cell for cell in range(1, 25) if cell != 5]
    assert not steps.sweep(dict.fromkeys(others, 4260), 100_000)


def test_one_that_has_crept_back_is_no_failure_even_beyond_a_limit():
    steps = Steps(5, 4000)
    steps.twice({5: 4600})
    assert steps.sweep(dict.fromkeys(range(1, 25), 4260) | {5: 4500}, 100_000) is False


def test_a_floating_reading_that_sinks_on_is_left_to_the_voltage_faults():
    steps = Steps(5, 3300)
    steps.twice({5: 2600})
    assert not any(steps.sweep({5: cell_mv}, 100_000) for cell_mv in (2100, 1600))
