"""The runs of the paper's study."""

import itertools
from typing import NamedTuple

DISTURBANCES = ("constant", "sinusoid")
VISCOSITIES = (0.002, 0.02)

_WEAK_DATA = ["simulator=dmdc", "simulator.trajectories=1", "simulator.amplitude=0.1"]
FAMILIES = {
    "heat": ["pde=heat"],
    "burgers_dmdc": ["pde=burgers", "simulator=dmdc"],
    "burgers_full": ["pde=burgers", "simulator=full"],
    "heat_long": ["pde=heat", "pde.horizon=3"],
    "burgers_literal": ["pde=burgers", "robust.units=state"],
    "burgers_weak": ["pde=burgers", *_WEAK_DATA],
}
QUICK = [
    "rollouts=4",
    "pde.points=40",
    "pde.dt=0.005",
    "enkf.particles=400",
    "simulator.duration=3",
    "simulator.hold=10",
    "sweep.lambdas=[0,0.1,0.2]",
    "sweep.d0s=[0.05,0.1]",
]


class Case(NamedTuple):
    family: str
    nu: float
    disturbance: str

    @property
    def name(self) -> str:
        return f"{self.family}-nu{self.nu}-{self.disturbance}"

    @property
    def overrides(self) -> list[str]:
        own = [f"pde.nu={self.nu}", f"disturbance={self.disturbance}", "sweep=paper"]
        return FAMILIES[self.family] + own


def cases(*families: str) -> list[Case]:
    """Those of the given families, or all. The paper gives heat one viscosity, and Burgers two."""
    return [
        Case(family, nu, disturbance)
        for family in families or FAMILIES
        for nu, disturbance in itertools.product(VISCOSITIES, DISTURBANCES)
        if nu == VISCOSITIES[0] or not family.startswith("heat")
    ]
