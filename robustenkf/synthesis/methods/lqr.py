"""The baseline: a Riccati solver on the simulator's linearisation."""

from robustenkf.synthesis.baseline import riccati_value, with_distance
from robustenkf.synthesis.methods.base import Method
from robustenkf.synthesis.problem import Model, Problem, Value


class LQR(Method):
    name = "lqr"

    def solve(self, model: Model, problem: Problem) -> Value:
        """In continuous time it also reports what a finite horizon costs."""
        weights = problem.cost.along(model.modes)
        value = riccati_value(model, problem, weights)
        return value if problem.is_held else with_distance(value, model, weights, problem.horizon)
