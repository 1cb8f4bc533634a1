"""The filter in information form, which is Riccati doubling, on the whole space or a grown one."""

from robustenkf.synthesis.baseline import riccati_value
from robustenkf.synthesis.methods.base import Method
from robustenkf.synthesis.problem import Model, Problem, Value


class SubspaceFilter(Method):
    name = "subspace"
    projects = True

    def solve(self, model: Model, problem: Problem) -> Value:
        if model.is_projection:  # growing it has solved the problem
            return model.solutions[problem.is_held]
        weights = problem.cost.along(model.modes)
        if model.system.has_fast_waves and problem.plant.dt and not problem.is_held:
            weights = weights.without_fast_waves(model.linearisation.model.A, problem.plant.dt)
        return riccati_value(model, problem, weights)

    def pilot(self, model: Model, problem: Problem) -> Value:
        return self.solve(model, problem)
