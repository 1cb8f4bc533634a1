"""Keys on the command line that belong to an option which is not chosen."""

from collections.abc import Sequence

from robustenkf.app import references
from robustenkf.app.config import CHOICES, Settings
from robustenkf.app.names import key_of
from robustenkf.common.arguments import LEARN
from robustenkf.control.tuned.tuner import UNUSED


def unused_key_notes(settings: Settings, overrides: Sequence[str], has_sensors: bool) -> list[str]:
    needs = {argument.key: argument.needs for argument in LEARN.values()}
    needs |= dict.fromkeys(("sensors.count", "sensors.positions"), ("sensors", "points"))
    if settings["pde.name"] == "snapshots":  # a log is always fitted
        del needs["simulator.rank"]
    notes = []
    for key in (override.partition("=")[0] for override in overrides):
        group, _, own = key.partition(".")
        options = [name for name, read in references.READ_BY.items() if own in read]
        if group == "reference" and options and settings["reference.name"] not in options:
            notes.append(f"{key} has no effect without reference={' or '.join(options)}.")
        match needs.get(key):
            case ("sensors",) if not has_sensors:
                notes.append(f"{key} has no effect without sensors=points.")
            case ("sensors",) if settings["controller.name"] == "tuned" and own in UNUSED:
                notes.append(UNUSED[own])
            case (keyword, *options) if options:
                choice = keyword if keyword in CHOICES else str(key_of(keyword, options[0]))
                if (
                    settings.values.get(f"{choice}.name", settings.values.get(choice))
                    not in options
                ):
                    notes.append(f"{key} has no effect without {choice}={' or '.join(options)}.")
    return notes
