"""The look that all figures share."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import matplotlib

FONT = "DejaVu Sans"  # Matplotlib brings it along
LETTER, LINE = 0.08, 0.15  # the inches that a digit takes, and a line of text
MISSING = "#dddddd"  # the colour of what has diverged

# Okabe and Ito's colours, with line styles that also tell the policies apart in grey.
_USUAL: dict[str, tuple[str, Any]] = {
    "uncontrolled": ("#666666", ":"),
    "optimal": ("#D55E00", "--"),
    "robust": ("#0072B2", "-"),
    "tuned": ("#009E73", "-"),
    "linear": ("#CC79A7", "-."),
    "linear_robust": ("#009E73", (0, (6, 1, 1, 1, 1, 1))),
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # spares a search for a free place
    "axes.titlepad": 5,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "text.parse_math": False,  # a dollar sign in a user's text stays one
}
_MINUS = str.maketrans("-", "−")


@contextlib.contextmanager
def styled(fonts: Sequence[str] = (FONT,)) -> Iterator[None]:
    """Figures are laid out in inches for this style, whatever the user's matplotlibrc."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS | {"font.family": list(fonts)})
        yield


def line_styles(policies: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A run's policies look the same in every figure. Others get the colours that are left."""
    looks = {name: _USUAL.get(name) for name in policies}
    taken = {look[0] for look in looks.values() if look}
    colours = sorted(_COLOURS, key=lambda colour: colour in taken)
    spare = zip(itertools.cycle(colours), itertools.cycle(_DASHES))
    return {
        name: dict(zip(("color", "linestyle"), look or next(spare), strict=True))
        for name, look in looks.items()
    }


def shortened(text: object, most: int = 60) -> str:
    """On one line."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return line if len(line) <= most else f"{line[: most // 3]}…{line[-(2 * most // 3) :]}"


def short_number(value: float, digits: int = 6) -> str:
    value = float(f"{value:.{digits}g}") + 0.0  # which drops the sign of a zero
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{value:.12g}".translate(_MINUS)
    mantissa, _, exponent = f"{value:.{digits}e}".partition("e")
    return f"{float(mantissa):.12g}e{int(exponent)}".translate(_MINUS)
