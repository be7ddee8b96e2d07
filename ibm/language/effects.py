"""Effects, `focal [+ partner] -> what is left`, and their channels."""

import itertools
import re
from typing import NamedTuple

from ibm.errors import InputError
from ibm.language.formula import Formula, number
from ibm.language.hints import LEAVE_EMPTY, NOBODY
from ibm.language.parts import Birth, Channel
from ibm.language.scope import Roles, Scope
from ibm.language.syntax import NAME, NUMBER, parse, plain_signs

_TERM = re.compile(
    rf"\s*(?:(?P<litter>{NUMBER}|(?!new\b){NAME}\b|\(.*?\))?\s*\*?\s*(?P<new>new)\s+)?"
    rf"(?P<label>{NAME}(?:\.{NAME})?)\s*(?:\+(?=\s*\S)|$)"
)
_LITTER_AT_AN_AGE = (
    "for N young at the age A, where N varies, bear them one at a time in an event with "
    'rate = "N / d * (A - d/2 < age and age < A + d/2)", where d is a short time such as a tenth of A. '
    'If the parent then dies, let it do so at age = "A + d/2"'
)


class Term(NamedTuple):
    label: str
    litter: Formula | None  # None unless the term is `new`

    @property
    def species(self) -> str:
        return self.label.partition(".")[0]


class Effect:
    """A parsed effect, whose right-hand terms are matched to the individuals on the left."""

    def __init__(self, text: str, scope: Scope, is_at_an_age: bool = False) -> None:
        sides = plain_signs(text).split("->")
        if len(sides) != 2:
            raise InputError(f'"{text}" needs exactly one \'->\', as in "prey -> prey + new prey"')
        for side in (side.strip() for side in sides):
            if side.casefold() in map(str.casefold, NOBODY) and side not in scope.groups:
                raise InputError(f"'{side}' is no species; {LEAVE_EMPTY}")
        self.scope = scope
        self.left, right = _terms(sides[0]), _terms(sides[1])
        if not self.left and not right:
            raise InputError("there is nothing on either side of '->'")
        if len(self.left) > 2:
            raise InputError("the left side holds at most two individuals, the focal one and a partner")
        if any(term.litter is not None for term in self.left):
            raise InputError("'new' belongs on the right side")
        for term in self.left + right:
            if term.label in scope.placed:
                raise InputError(f"'{term.label}' names a place, but an event is local; corridors move individuals")
            scope.group(term.label)
        self.fates = _match(self.left, [term for term in right if term.litter is None])
        constants = scope.of_constants(_LITTER_AT_AN_AGE if is_at_an_age else None)
        self.births = [(t, constants.bind(t.litter, Roles())) for t in right if t.litter is not None]
        for term, _ in self.births:
            if self.parent(term) is None and len(scope.group(term.label)) > 1:
                example = f"{term.label}.{scope.populations[scope.group(term.label)[0]].state}"
                raise InputError(f"'new {term.label}' has no parent, so give its state, as in {example}")

    @property
    def roles(self) -> Roles:
        return Roles(*(self.scope.species_of(self.scope.group(term.label)[0]) for term in self.left))

    def channels(self, event: str, source: str, rate: Formula) -> list[Channel]:
        groups = [self.scope.group(term.label) for term in self.left]
        pool = range(groups[1][0], groups[1][-1] + 1) if len(groups) == 2 else range(0)
        channels = []
        for actors in itertools.product(*groups):
            focal, partner = (*actors, None, None)[:2]
            fates = [self._destination(fate, actor) for fate, actor in zip(self.fates, actors, strict=True)]
            focal_becomes, partner_becomes = (*fates, None, None)[:2]
            births = tuple(self._birth(term, litter, actors) for term, litter in self.births)
            channels.append(Channel(event, source, rate, focal, partner, pool, focal_becomes, partner_becomes, births))
        return channels

    def parent(self, term: Term) -> int | None:
        return next((i for i, actor in enumerate(self.left) if actor.species == term.species), None)

    def _destination(self, term: Term | None, origin: int) -> int | None:
        if term is None:
            return None
        return self.scope.group(term.label)[0] if "." in term.label else origin

    def _birth(self, term: Term, litter: Formula, actors: tuple[int, ...]) -> Birth:
        parent = self.parent(term)
        named = self.scope.group(term.label)[0]
        if parent is None:
            return Birth(named, None, litter)
        population = named if "." in term.label else actors[parent]
        return Birth(population, "partner" if parent else "focal", litter)


def _terms(side: str) -> list[Term]:
    terms = []
    rest = side.strip()
    while rest:
        match = _TERM.match(rest)
        if match is None or match["label"] == "new":
            raise InputError(
                f"cannot read '{rest.strip()}'; terms look like 'prey', 'prey.hiding', 'new prey' or "
                "'2 new prey', joined by '+' (a number stands only before 'new')"
            )
        litter = parse(match["litter"]) if match["litter"] else number(1)
        terms.append(Term(match["label"], litter if match["new"] else None))
        rest = rest[match.end() :]
    return terms


def _match(left: list[Term], carrying_on: list[Term]) -> list[Term | None]:
    """For each individual on the left, the term that it becomes: by state, then by species, in order."""
    fates: list[Term | None] = [None] * len(left)
    for key in ("label", "species"):
        unmatched = []
        for term in carrying_on:
            for i, actor in enumerate(left):
                if fates[i] is None and getattr(actor, key) == getattr(term, key):
                    fates[i] = term
                    break
            else:
                unmatched.append(term)
        carrying_on = unmatched
    if carrying_on:
        label = carrying_on[0].label
        raise InputError(f"'{label}' on the right is nobody from the left; for a birth write 'new {label}'")
    return fates
