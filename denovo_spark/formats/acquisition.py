"""How a spectrum was acquired: its activation, and the resolution of its analyser."""

import functools
import re
from collections.abc import Collection

# Data-dependent runs isolate 4 m/z at most.
DIA_WINDOW_WIDTH = 6.0
DIA_WARNING = (
    f"has isolation windows of {DIA_WINDOW_WIDTH:g} m/z or more, so it looks like DIA; "
    "sequencing assumes one precursor for each spectrum, and its results here are not reliable"
)

# Tried in order: the first name whose pattern is in the text.
_ACTIVATIONS = {
    name: re.compile(pattern, re.IGNORECASE)
    for name, pattern in {
        "": r"in-source",
        "EThcD": r"ethcd|etd\W*hcd|electron.transfer.*higher",
        "NETD": r"\bnetd|negative electron transfer",
        "ETD": r"\betd|etcid|electron.transfer",
        "ECD": r"\becd|electron.capture",
        "EAD": r"\bead\b|electron.activated",
        "UVPD": r"uvpd|ultraviolet|^photodissociation",
        "IRMPD": r"irmpd|multiphoton",
        "PQD": r"\bpqd|pulsed q",
        "HCD": r"hcd|\bhcid|beam.type|high(er)?.energy",
        "CID": r"\bc[ia]d\b|collision.induced|collisionally",
    }.items()
}
_FILTER_ACTIVATION = re.compile(r"\d@([a-z]{3,5})\d")
_HIGH_RESOLUTION = re.compile(r"ftms|astms|orbitrap|fourier|ft-?icr|tof|time.of.flight", re.IGNORECASE)
_LOW_RESOLUTION = re.compile(r"itms|ion.?trap|-trap|^quadrupole$", re.IGNORECASE)


@functools.lru_cache(maxsize=1024)
def activation_named(text: str) -> str | None:
    """The activation that a term's name, an abbreviation or a free-text value stands for."""
    return next((name or None for name, pattern in _ACTIVATIONS.items() if pattern.search(text[:200])), None)


def combine_activations(names: Collection[str | None]) -> str | None:
    """One name for all that a spectrum lists. ETD with a supplemental collision in the trap stays ETD."""
    if "ETD" in names and "HCD" in names:
        return "EThcD"
    return next((name for name in _ACTIVATIONS if name and name in names), None)


def activation_in_filter(filter_line: str) -> str | None:
    """From a Thermo filter such as `FTMS + c NSI d Full ms2 402.57@etd85.84 402.57@hcd27.00`."""
    return combine_activations([activation_named(name) for name in _FILTER_ACTIVATION.findall(filter_line)])


def is_high_resolution(analyser: str) -> bool | None:
    """From a Thermo filter or the name of an analyser."""
    if _HIGH_RESOLUTION.search(analyser):
        return True
    return False if _LOW_RESOLUTION.search(analyser) else None
