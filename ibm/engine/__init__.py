"""The compiled engines, and what turns a model into their tables and formulas."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from ibm.engine.compiling import kernel, routine
    from ibm.engine.lowering import address_of
    from ibm.engine.plan import COUNTS, SIZE
    from ibm.engine.state import (
        INTERVENTION,
        NEEDS_ROOM,
        PAUSED,
        REACHED_END,
        TOO_MANY,
        State,
        headcount,
        members,
        weight,
    )
    from ibm.engine.structs import Floats, Floats2, Ints, Ints2, Struct, zeros
    from ibm.engine.variates import get_words, set_words, uniform
    from ibm.engine.weather import VALUE, driver_at
    from ibm.engine.world import redraw_future

__getattr__, __dir__ = lazy_exports(__name__)
