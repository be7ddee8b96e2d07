from ibm import InputError


class Undecided(InputError):
    """The deterministic methods cannot answer, for the reason given."""
