"""`make mutation`: how many small changes to the master's safety logic do its unit tests notice?

Mutants are loaded in memory, so no file changes. mutmut passes over decorated functions, which the fault kernel is,
and cosmic-ray rewrites the source and starts a process for each mutant.

Groups can be named: python -m host_tests.mutation limits request
"""

import importlib
import inspect
import signal
import sys
import time
from collections import Counter, defaultdict
from functools import cache, partial
from pathlib import Path

import pytest

from host_tests.mutation.mutants import mutants_of
from host_tests.support import ROOT

# Each group's modules in cellward.master, and its unit tests.
GROUPS = {
    "backstop": ("core.backstop", "core/test_backstop"),
    "faults": ("core.faults", "core/test_faults"),
    "permit": (
        "core.permit core.holds core.recovery protection.allowance",
        "core/test_permit core/test_holds switching/test_contactors switching/test_precharge switching/test_layouts",
    ),
    "diagnose": (
        "protection.diagnose measurement.plausibility measurement.polarity",
        "protection/test_diagnose measurement/test_plausibility measurement/test_polarity",
    ),
    "sequencers": (
        "switching.contactors switching.contacts switching.precharge switching.tries switching.charge_path "
        "switching.relays",
        "switching/test_contactors switching/test_contacts switching/test_precharge switching/test_layouts "
        "core/test_permit core/test_every_fault",
    ),
    "outputs": ("switching.outputs switching.pins", "switching/test_outputs"),
    "current": ("measurement.current", "measurement/test_sensors measurement/test_current"),
    "summaries": ("measurement.cells.summaries", "measurement/cells/test_summaries"),
    "schedule": ("schedule", "test_schedule"),
    "limits": ("protection.limits", "protection/test_limits"),
    "thermal": ("switching.thermal switching.heater_supply", "switching/test_thermal switching/test_heater_supply"),
    "request": ("switching.request", "switching/test_request"),
    "memory": ("memory", "test_memory"),
    "charging": (
        "charging.controller charging.finish charging.preheat",
        "charging/test_decisions charging/test_finish charging/test_preheat",
    ),
}
TESTS = ROOT / "host_tests" / "board" / "master"
TARGET_PERCENT = 95
# Every mutant of the backstop must be killed, but for these, which cannot change what it does.
EQUIVALENT_IN_THE_BACKSTOP = {
    "_INSIDE = const(-2)": "any negative time stands for a reading inside its limit",
    "so_far_ms <= _BLIND_MS": "the timer stops one step later, when it has passed every threshold either way",
    "self._forbids = 1": "the restart that follows forbids both ways, which differs from this too",
}
_HANG_S = 2


def collect(names):
    """The unit tests that take no fixtures, which can be called without pytest around them."""
    tests = []

    class Collector:
        def pytest_collection_finish(self, session):
            for item in session.items:
                given = item.callspec.params if hasattr(item, "callspec") else {}
                if given.keys() == inspect.signature(item.obj).parameters.keys():
                    tests.append(partial(item.obj, **given))

    files = [str(TESTS / f"{name}.py") for name in names]
    options = ["--collect-only", "--assert=plain", "-qqq", "-m", "not slow", "-p", "no:cacheprovider"]
    if pytest.main([*options, *files], plugins=[Collector()]):
        sys.exit("the unit tests cannot be collected")
    return tests


def tests_by_lines(tests, filename):
    """Run them unmutated. Gives a look-up of the tests that reach any of some lines, quickest first."""
    reached, cost_s = defaultdict(set), {}

    def trace(frame, event, argument):
        if frame.f_code.co_filename != filename:
            return None
        reached[frame.f_lineno].add(test)
        return trace

    for test in tests:
        start_s = time.process_time()
        test()
        cost_s[test] = time.process_time() - start_s
        sys.settrace(trace)
        try:
            test()
        finally:
            sys.settrace(None)
    return cache(lambda lines: sorted(set().union(*(reached[line] for line in lines)), key=cost_s.get))


def install(module, code):
    """Classes and functions keep their identity and take the new code, since others have already imported them."""
    own = {name: old for name, old in vars(module).items() if getattr(old, "__module__", "") == module.__name__}
    try:
        exec(code, vars(module))
        for name, old in own.items():
            new = vars(module)[name]
            if inspect.isfunction(old):
                old.__code__ = new.__code__
            for method, function in vars(new).items():
                if inspect.isfunction(function):
                    setattr(old, method, function)
    finally:
        vars(module).update(own)


def hang(*_):
    raise TimeoutError


def is_killed(module, mutant, tests):
    """Stops at the first test that fails, which then goes first for the next mutant of this line."""
    test = None
    try:
        install(module, mutant.code)
        for test in tests:
            signal.setitimer(signal.ITIMER_VIRTUAL, _HANG_S)
            test()
    except (Exception, pytest.fail.Exception):
        if test:
            tests.insert(0, tests.pop(tests.index(test)))
        return True
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return False


def run(name, tests):
    module = importlib.import_module(f"cellward.master.{name}")
    source = Path(module.__file__).read_text()
    original = compile(source, module.__file__, "exec")
    install(module, original)
    reaching = tests_by_lines(tests, module.__file__)
    every_line = range(source.count("\n") + 1)
    tally = Counter()
    for mutant in mutants_of(source, module.__file__):
        if name == "core.backstop" and any(text in mutant.change for text in EQUIVALENT_IN_THE_BACKSTOP):
            continue
        killed = is_killed(module, mutant, reaching(mutant.lines) if mutant.function else tests)
        tally.update(mutants=1, killed=killed)
        if not killed:
            print(f"{name}.py:{mutant.lines[0]}: {mutant.change}", flush=True)
    install(module, original)
    for test in reaching(every_line):
        test()  # no mutant has left anything behind that would kill the others
    return tally


def main(groups):
    signal.signal(signal.SIGVTALRM, hang)
    print("Survivors:")
    tallies = {}
    for group in groups:
        modules, files = GROUPS[group]
        tests = collect(files.split())
        tallies[group] = sum((run(module, tests) for module in modules.split()), Counter())
    tallies["all"] = sum(tallies.values(), Counter())
    print(f"\n{time.process_time():.0f} s of CPU. Outside the backstop, equivalent mutants count as survivors.")
    for name, tally in tallies.items():
        print(f"{name:12} {tally['killed']:5} of {tally['mutants']:5} killed  {tally['killed'] / tally['mutants']:.1%}")
    targets = dict.fromkeys(tallies, TARGET_PERCENT) | {"backstop": 100}
    return any(100 * tally["killed"] < targets[name] * tally["mutants"] for name, tally in tallies.items())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or GROUPS))
