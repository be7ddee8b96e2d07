"""The tables for age, choice, catch, set and two parents. They are empty in a model that has none of these."""

from typing import Annotated, Any

from ibm.engine.structs import Ints, Struct, record_type, table_of

KEYS = record_type(  # by channel
    "choice "  # a formula
    "choice_sums_start choice_sums_stop "  # in `sums`, innermost first
    "sums_read_partner rate_reads_partner rate_reads_age "
    "held_start held_stop held_sums_start held_sums_stop "
    "catches_start catches_stop sets_start sets_stop changes_focal changes_partner "
    "assigns"  # whether anybody, newborn included, is given a value or catches one
)
LITTER = record_type("two_parents sets_start sets_stop")  # by birth
STAGE = record_type(  # by population
    "birth_column "  # of the time of birth, which follows the traits
    "cohorts "  # its index among the populations that are kept in cohorts
    "dates_start dates_stop arrival_start arrival_stop founding_start founding_stop ages_start ages_stop"
)
DATE = record_type("channel formula")  # an event at an age, by its channel for the partner's first state
CATCH = record_type("column source trait")
ASSIGNMENT = record_type("formula role column trait reflects draws_start draws_stop")  # the age is no trait
DRAW = record_type("register law")
HELD = record_type("register formula")  # a value that is read before the event changes anything
FOUNDER_AGE = record_type("count", "age")  # NaN if it was not listed


class LifePlan(Struct):
    are_used: bool
    has_ages: bool
    keys: Annotated[Any, table_of("Keys", KEYS)]
    litters: Annotated[Any, table_of("Litter", LITTER)]
    stages: Annotated[Any, table_of("Stage", STAGE)]
    dates: Annotated[Any, table_of("Date", DATE)]
    catches: Annotated[Any, table_of("Catch", CATCH)]
    assignments: Annotated[Any, table_of("Assignment", ASSIGNMENT)]
    draws: Annotated[Any, table_of("Draw", DRAW)]
    held: Annotated[Any, table_of("Held", HELD)]
    founder_ages: Annotated[Any, table_of("FounderAge", FOUNDER_AGE)]
    sums: Ints

    def __init__(self) -> None:
        self.sources: list[str] = []  # where each assignment was written, for Python alone
