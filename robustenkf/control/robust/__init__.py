"""The robust term u_d, which is added to the nominal control to reject a disturbance."""

from robustenkf.common.arrays import Array
from robustenkf.control.robust.base import RobustLaw
from robustenkf.control.robust.integral import IntegralLaw
from robustenkf.control.robust.matched import MatchedLaw
from robustenkf.control.robust.paper import PaperLaw

LAWS: dict[str, type[RobustLaw]] = {law.name: law for law in (PaperLaw, MatchedLaw, IntegralLaw)}


def no_term(scale: Array) -> RobustLaw:
    return MatchedLaw(bound=0.0, scale=scale, layer=1.0)
