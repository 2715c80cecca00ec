class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and stands alone."""


class FlightError(Exception):
    """An order was refused, or was not carried out. The message gives the reason."""
