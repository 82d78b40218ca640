"""Proteases, by name or by rule."""

import re
from dataclasses import dataclass

from denovo_spark.chemistry.masses import RESIDUE_MASS
from denovo_spark.chemistry.tables import read_table
from denovo_spark.errors import UserError, suggest


@dataclass(frozen=True)
class Enzyme:
    name: str
    cuts_after: str = ""
    cuts_before: str = ""
    unless_before: str = ""

    def cleavage_sites(self, protein: str) -> list[int]:
        """The positions at which a new peptide starts, the first residue apart."""
        return [
            position
            for position, (left, right) in enumerate(zip(protein, protein[1:], strict=False), start=1)
            if (left in self.cuts_after and right not in self.unless_before) or right in self.cuts_before
        ]


ENZYMES = {row["name"]: Enzyme(**row) for row in read_table("enzymes")}
_BY_BARE_NAME = {name.replace("-", ""): enzyme for name, enzyme in ENZYMES.items()}
_RULE = re.compile(rf"(after|before):([{''.join(RESIDUE_MASS)}]+)", re.IGNORECASE)


def parse_enzyme(text: str) -> Enzyme:
    """Read a name (`Lys-C`, `lysc`) or a rule (`after:FWY`, `before:D`, `after:KR,before:D`)."""
    if known := _BY_BARE_NAME.get(re.sub(r"[-_\s]", "", text.lower())):
        return known
    letters = {"after": "", "before": ""}
    for part in text.split(","):
        rule = _RULE.fullmatch(part.strip())
        if not rule:
            raise UserError(
                f"enzyme '{text}' is not a known name or a rule such as after:KR; {suggest(text, ENZYMES)}"
            )
        letters[rule[1].lower()] += rule[2].upper()
    return Enzyme(text, letters["after"], letters["before"])
