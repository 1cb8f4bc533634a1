"""Two tanks in series, as the source of an FMU. `pythonfmu build -f tanks.py` writes Tanks.fmu."""

from math import sqrt

from pythonfmu import Fmi2Causality, Fmi2Initial, Fmi2Slave, Real

SUBSTEPS = 10


class Tanks(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.upper, self.lower, self.inflow = 1.0, 1.0, 0.0
        self.register_variable(Real("inflow", causality=Fmi2Causality.input))
        for name in ("upper", "lower"):  # the levels, whose start values can be set
            level = Real(name, causality=Fmi2Causality.output, initial=Fmi2Initial.exact)
            self.register_variable(level)

    def do_step(self, current_time, step_size):
        for _ in range(SUBSTEPS):
            between, out = (0.1 * sqrt(max(level, 0)) for level in (self.upper, self.lower))
            self.upper += step_size / SUBSTEPS * (self.inflow - between)
            self.lower += step_size / SUBSTEPS * (between - out)
        return True
