"""Which keywords belong to which part and instance, and what to say of those that are not read."""

import difflib
import re
from dataclasses import dataclass, field

from romassim.core.errors import listing
from romassim.io.mesh.abaqus.geometry import read_placement
from romassim.io.mesh.abaqus.keywords import PARAMETERS, Deck, Keyword
from romassim.io.mesh.frames import Frame

# These make or move nodes and elements, so the mesh would be wrong without them.
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION")
_JOINTS = ("TIE", "CONTACT", "CONTACTPAIR", "GAPCONDUCTANCE", "GAPRADIATION", "EQUATION", "MPC", "EMBEDDEDELEMENT")
_PARENTS = {"PART": ([],), "ASSEMBLY": ([],), "INSTANCE": ([], ["ASSEMBLY"])}
_WITHOUT_DATA = ("PART", "ENDPART", "ASSEMBLY", "ENDASSEMBLY", "ENDINSTANCE")
_MOST_NOTES = 10


@dataclass
class Instance:
    name: str
    keywords: list[Keyword]
    placement: Frame = field(default_factory=Frame)


def split_instances(deck: Deck) -> tuple[list[Instance], list[Keyword]]:
    """The instances, each with its part's keywords before its own, and the keywords of the model around them."""
    model: list[Keyword] = []
    bodies: dict[str, dict[str, tuple[Keyword, list[Keyword]]]] = {"PART": {}, "INSTANCE": {}}
    opened: list[Keyword] = []
    current = model
    for keyword in deck.keywords:
        if keyword.name in _WITHOUT_DATA and (stray := next(keyword.data(), None)):
            deck.notes.append(f"{stray[0].place}: data below {keyword.spelling} is not read. Is a keyword missing?")
        if keyword.name in _PARENTS:
            if [outer.name for outer in opened] not in _PARENTS[keyword.name]:
                raise keyword.line.error(f"{keyword.spelling} comes before the end of {opened[-1].spelling}.")
            opened.append(keyword)
            if keyword.name in bodies:
                if (name := keyword.required("NAME")).upper() in bodies[keyword.name]:
                    raise keyword.line.error(f"a second {keyword.name.lower()} is called {name!r}.")
                current = []
                bodies[keyword.name][name.upper()] = keyword, current
        elif keyword.name.startswith("END") and keyword.name[3:] in _PARENTS:
            if not opened or opened.pop().name != keyword.name[3:]:
                raise keyword.line.error(f"{keyword.spelling} does not close what was opened last.")
            current = model
        else:
            current.append(keyword)
    if opened:
        raise opened[-1].line.error(f"the file is truncated: this {opened[-1].spelling} has no end.")
    return _instances(bodies["PART"], bodies["INSTANCE"], deck.notes), model


def _instances(
    parts: dict[str, tuple[Keyword, list[Keyword]]], placed: dict[str, tuple[Keyword, list[Keyword]]], notes: list[str]
) -> list[Instance]:
    if parts and not placed:
        notes.append("The file has no *INSTANCE, so each part is taken once, where its own coordinates put it.")
        return [Instance(part.parameters["NAME"], keywords) for part, keywords in parts.values()]
    instances, unused = [], dict(parts)
    for instance, keywords in placed.values():
        if (name := instance.required("PART")).upper() not in parts:
            raise instance.line.error(f"there is no part {name[:80]!r}.")
        unused.pop(name.upper(), None)
        keywords = parts[name.upper()][1] + keywords
        instances.append(Instance(instance.parameters["NAME"], keywords, read_placement(instance)))
    if names := [part.parameters["NAME"] for part, _ in unused.values()]:
        notes.append(f"These parts have no instance and are left out: {listing(names)}.")
    return instances


def check_unread(deck: Deck) -> None:
    """Refuse or note those of the other keywords that bear on the mesh. Materials, loads and steps do not."""
    firsts = {keyword.name: keyword for keyword in reversed(deck.keywords)}
    for name, keyword in reversed(firsts.items()):
        if name in _GENERATORS:
            raise keyword.line.error(
                f"{keyword.spelling} is not supported. Write the mesh with every node and element listed, as "
                "Abaqus/CAE does after importing this file."
            )
        if name not in PARAMETERS and _looks_misspelled(name):
            deck.notes.append(f"{keyword.line.place}: {keyword.spelling!r} is not read. Is it misspelled?")
    if joints := [firsts[name].spelling for name in _JOINTS if name in firsts]:
        deck.notes.append(
            f"Ties, contacts and constraints are not read: {listing(joints)}. To let heat pass between parts whose "
            "nodes coincide, join them with [contacts] in the case file."
        )


def _looks_misspelled(name: str) -> bool:
    """Whether it is no word at all, or nearly one of the keywords that make the mesh."""
    if not re.fullmatch(r"[A-Z][-A-Z\d]*", name) or any(known.startswith(name) for known in PARAMETERS):
        return True
    alike = [known for known in PARAMETERS if abs(len(known) - len(name)) <= 1]
    return bool(difflib.get_close_matches(name, alike, cutoff=0.75))


def shortened(notes: list[str]) -> list[str]:
    """Each note once, although a part is read for each of its instances, and not too many about single lines."""
    notes = list(dict.fromkeys(notes))
    surplus = set([note for note in notes if note.startswith("Line ")][_MOST_NOTES:])
    more = [f"{len(surplus)} more lines have such faults."] if surplus else []
    return [note for note in notes if note not in surplus] + more
