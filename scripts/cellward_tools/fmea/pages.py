"""The tables of the manual that follow from the catalogue and the referee."""

from cellward_tools.fmea.catalogue import catalogue
from cellward_tools.fmea.nuisance import NUISANCES
from cellward_tools.fmea.referee import HARMS
from cellward_tools.fmea.situations import SITUATIONS

Table = tuple[list[str], list[list[str]]]  # the header and the rows

_PACKS = {
    "one_pole": "with a contactor in one pole",
    "one_thermistor": "with one thermistor",
    "not precharge": "with no precharge circuit",
    "not feedback": "with no auxiliary contacts",
    "no_coils": 'with `layout = "none"`',
}


def reference_tables() -> dict[str, Table]:
    parts = [[f"`{part.name}`", ", ".join(f"`{name}`" for name in part.failures)] for part in catalogue().part]
    return {
        "Parts": (["Part", "Failures"], parts),
        "Situations": (["Situation", "What happens"], [[f"`{each.name}`", each.text] for each in SITUATIONS]),
        "Harm": (["Harm", "Rule"], [[f"`{kind}`", rule] for kind, rule in HARMS.items()]),
        "Nuisance": (["Nuisance", "Rule"], [[f"`{kind}`", rule] for kind, rule in NUISANCES.items()]),
    }


def hardware_table() -> Table:
    rows = [
        [
            ", ".join([*gap.failures, *(_PACKS[need] for need in gap.needs)]).replace("_", " ").capitalize(),
            gap.reason,
            "No" if gap.unseen else "Not during a charge" if gap.unseen_in_a_charge else "Yes",
            gap.hardware.capitalize(),
        ]
        for gap in catalogue().needs_hardware
    ]
    return ["Failure", "Why no firmware could act", "Alarm", "What covers it"], rows
