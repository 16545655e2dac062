"""How a link is drawn, in the plots and in the report alike. Colour tells its sign; line and head, its support."""

from typing import NamedTuple

from jaxdag.answers.consensus import CONTRADICTED, CORROBORATED, GIVEN, OPEN, UNCONFIRMED

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, SKY, VERMILLION, ORANGE = "#0072b2", "#56b4e9", "#d55e00", "#e69f00"
INK, GREY, PALE = "#1c2430", "#6b7684", "#dce1e7"

Outline = tuple[tuple[float, float], ...]  # the corners of an arrowhead: back from its tip, and to the side

_SINGLE: Outline = ((0, 0), (1, -0.42), (1, 0.42))
_DOUBLE: Outline = ((0, 0), (0.8, -0.42), (0.8, 0), (1.6, -0.42), (1.6, 0.42), (0.8, 0), (0.8, 0.42))


class Look(NamedTuple):
    """A kind of line, with the words for it in a legend."""

    label: str
    dashes: tuple[float, ...] = ()
    head: Outline = _SINGLE
    hollow: bool = False


LOOKS = {
    CORROBORATED: Look("direction corroborated"),
    GIVEN: Look("direction given by you", head=_DOUBLE),
    UNCONFIRMED: Look("direction unconfirmed", (4, 2.5), hollow=True),
    CONTRADICTED: Look("direction contradicted", (1, 2), hollow=True),
    OPEN: Look("direction open", head=()),
}
SIGNS = {1: ("positive", BLUE), -1: ("negative", VERMILLION), 0: ("sign varies", GREY)}
