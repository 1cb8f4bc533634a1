"""Steps of a user's `rhs` with error control, stiff or not.

SciPy's solvers take one state at a time, and forget their steps and Jacobians whenever the input
jumps. These methods advance a whole batch, each row by its own substeps, and remember both.
scripts/benchmarks/integrator.py measures the difference.
"""

from robustenkf.systems.integrator.explicit import fixed_stepper
from robustenkf.systems.integrator.stepper import TOLERANCE, adaptive_stepper

__all__ = ["TOLERANCE", "adaptive_stepper", "fixed_stepper"]
