"""Known modifications, and the rules that put one on residues for a run."""

import re
from dataclasses import dataclass

from denovo_spark.chemistry.masses import RESIDUE_MASS, SEARCHED_LETTERS
from denovo_spark.chemistry.tables import read_table
from denovo_spark.errors import UserError, suggest

MASS_SHIFT = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")
_N_TERMINAL_SITE = re.compile(r"n-?term[\s:]*([a-z]*)", re.IGNORECASE)


@dataclass(frozen=True)
class Modification:
    name: str
    unimod: int | None
    mass: float
    sites: str
    aliases: tuple[str, ...]


MODIFICATIONS = tuple(
    Modification(
        row["name"],
        int(row["unimod"]) if row["unimod"] else None,
        float(row["mass"]),
        row["sites"],
        tuple(filter(None, row["aliases"].split(","))),
    )
    for row in read_table("modifications")
)
_BY_NAME = {
    key.lower(): known
    for known in MODIFICATIONS
    for key in (known.name, f"U:{known.name}", f"UNIMOD:{known.unimod or known.name}", *known.aliases)
}


def modification_by_name(name: str) -> Modification | None:
    """Look up a name, an alias or `UNIMOD:35`, in any letter case."""
    return _BY_NAME.get(name.strip().lower())


def modification_by_mass(mass: float, tolerance: float = 0.0001) -> Modification | None:
    """The nearest known modification, if it is within the tolerance in Da."""
    nearest = min(MODIFICATIONS, key=lambda known: abs(known.mass - mass))
    return nearest if abs(nearest.mass - mass) <= tolerance else None


@dataclass(frozen=True)
class ModificationRule:
    """A mass shift on some letters; an N-terminal one is on peptides that start with them."""

    mass: float
    letters: str
    n_terminal: bool


def parse_modification(text: str) -> list[ModificationRule]:
    """Read `Oxidation`, `Phospho@ST`, `+42.0106@N-term`, `TMT6plex@K,N-term` or `-17.0265@N-term Q`."""
    what, _, sites = (part.strip() for part in text.partition("@"))
    if known := modification_by_name(what):
        mass, sites = known.mass, sites or known.sites
    elif MASS_SHIFT.fullmatch(what):
        mass = float(what)
    else:
        hint = suggest(what, (known.name for known in MODIFICATIONS))
        raise UserError(f"modification '{text}' is not a known name or a mass such as +15.9949@M; {hint}")
    if not sites:
        raise UserError(f"modification '{text}' needs a site, as in '{what}@K' or '{what}@N-term'")
    return [_parse_site(text, mass, site.strip()) for site in sites.split(",")]


def _parse_site(text: str, mass: float, site: str) -> ModificationRule:
    n_terminal = _N_TERMINAL_SITE.fullmatch(site)
    letters = ((n_terminal[1] or SEARCHED_LETTERS) if n_terminal else site).upper().replace("I", "L")
    if not letters or not set(letters) <= set(SEARCHED_LETTERS):
        raise UserError(f"modification '{text}': the site '{site}' is neither residue letters nor N-term")
    if not all(30 < RESIDUE_MASS[letter] + mass < 2000 for letter in letters):
        raise UserError(f"modification '{text}' makes a residue lighter than 30 Da or heavier than 2000 Da")
    return ModificationRule(mass, letters, bool(n_terminal))
