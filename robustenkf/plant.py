"""`Plant`, the public face of what is controlled."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from robustenkf.builders import building, cylinder
from robustenkf.builders.description import Description
from robustenkf.builders.equation import equation_files, from_equation
from robustenkf.common.arrays import Array
from robustenkf.common.checks import a_path, checked
from robustenkf.errors import InputError, warn
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.signal import StateSpace


class Plant:
    """What is controlled: a function of yours, matrices, a PDE or a logged experiment.

    Give `rhs(x, u)`, which returns dx/dt, or `step(x, u)` with its `dt`, which returns the state
    one sample later. Either works in physical units, on one state or on a batch with a state in
    each row. `batched` says which, where trying the function cannot tell.

    A step that draws random numbers is `noisy`. So is a `step(x, u, rng)`, whose results are then
    repeatable. Learning averages each probe of such a step over at most `repeats` pairs of calls.

    Every kind of plant also takes these keywords:
        x_eq, u_eq: the operating point, zero by default. For a function it is moved to the
            equilibrium nearby, unless `trim` is False.
        u_min, u_max: input limits, as one number or one for each input.
        state_min, state_max: limits on the states, as one number or one for each state, with ±inf
            for none. `method="mpc"` keeps them, and every trial reports how far they are broken.
        output: a function c(x). The state's cost is then q on c(x) − c(x_eq).
        measurement: a function y(x), which is what the sensors read and the controller takes.
        initial_states: a function (rng, count) that returns them, with the shape (count, n_states).
        initial_spread: otherwise, the standard deviation of the initial states around x_eq.
        state_names, input_names, grid_shape: for figures.
        compile: False keeps your functions from being compiled to machine code.
    """

    def __init__(
        self,
        *,
        n_states: int,
        n_inputs: int,
        rhs: Callable[..., Any] | None = None,
        step: Callable[..., Any] | None = None,
        dt: float | None = None,
        batched: bool | None = None,
        trim: bool = True,
        noisy: bool = False,
        repeats: int | None = None,
        **description: Unpack[Description],
    ) -> None:
        self._spec = building.from_function(
            n_states, n_inputs, rhs, step, dt, batched, trim, noisy, repeats, **description
        )
        warn(self._spec.warnings)

    @classmethod
    def _of(cls, spec: Spec) -> "Plant":
        plant = cls.__new__(cls)
        plant._spec = spec
        warn(spec.warnings)
        return plant

    @classmethod
    def linear(
        cls,
        A: Any,
        B: Any = None,
        E: Any = None,
        C: Any = None,
        dt: float | None = None,
        **description: Unpack[Description],
    ) -> "Plant":
        """E dx/dt = A x + B u, or with `dt` E x⁺ = A x + B u. The state's cost is on C x.

        The matrices may be sparse. Complex ones give twice the states and inputs: the real parts,
        then the imaginary ones. With `x_eq` and `u_eq`, the matrices act on the deviations.

        In place of A, B and dt, give a state-space object of python-control or SciPy. Its names
        are kept. Its own C is not used, so pass `C=system.C` to put the cost on its outputs.
        """
        from robustenkf.readers.matrices import checked_matrices

        if B is None:
            if E is not None or dt is not None or not hasattr(A, "B"):
                raise InputError("Plant.linear needs A and B, or else a state-space object alone.")
            return cls._of(building.from_state_space(A, C, **description))
        return cls._of(building.from_matrices(checked_matrices(A, B, E, C, dt), **description))

    @classmethod
    def pde(cls, name: str, **keys: Any) -> "Plant":
        """A built-in PDE, with the keys of its file in conf/pde/."""
        if name in equation_files():
            return cls._of(from_equation(name, **keys))
        if name == "cylinder":
            return cls._of(cylinder.from_cylinder(**keys))
        return cls._of(building.from_pde(name, **keys))

    @classmethod
    def equation(
        cls,
        equation: str | Mapping[str, str],
        *,
        left: str | Sequence[str] | None = None,
        right: str | Sequence[str] | None = None,
        length: float | None = None,
        initial: Any = None,
        points: int | None = None,
        **keywords: Any,
    ) -> "Plant":
        """A PDE on 0 ≤ x ≤ length, from its text, which is never run as code.

        The cost is ∫ q z² dx + r u². The states are the values of z at the places in `grid`, and
        then those of any further field.

        Args:
            equation: the right side of z_t = …, or a mapping from each field's name to its own.
                It may hold x, z, z_x to z_xxxx, a value such as z(0.3), and u or u1, u2, ….
            left, right: the linear conditions at each end, such as "z_x = u", as a list or with
                commas between them. With neither, the domain is periodic.
            length, points: of the domain, 1 by default, and of its grid, 100 by default.
            initial: where rollouts start, as a formula in x or a mapping of them. By default they
                start from smooth random fields, whose root mean square is `initial_spread`.
            keywords: the coefficients, each a number or a formula in x; `dt` and `horizon`; and
                those of every plant. `x_eq` is a guess of the steady state, written like `initial`.
        """
        stated = {"left": left, "right": right, "length": length, "initial": initial}
        return cls._of(
            from_equation("equation", equation=equation, points=points, **stated, **keywords)
        )

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, decimal: str | None = None, **keywords: Any
    ) -> "Plant":
        """From a plant file, which is run as code, or from a file or a folder of matrices.

        Keywords add to what the file holds, or replace it. For matrices, `output="C"` names the
        one that the cost is on, and `decimal` states the decimal mark of CSV files: "." or ",".
        """
        if (file := checked("`path`", path, a_path).expanduser()).suffix.lower() == ".py":
            if decimal is not None:
                raise InputError("`decimal` is for files of matrices, not for code. Leave it out.")
            return cls._of(building.from_code(file, **keywords))
        from robustenkf.readers.matrices import read_matrices

        output = keywords.pop("output") if isinstance(keywords.get("output"), str) else None
        matrices = read_matrices(file, output=output, decimal=decimal)
        return cls._of(building.from_matrices(matrices, **keywords))

    @classmethod
    def from_log(
        cls,
        source: Any,
        *,
        time: str | int | None = None,
        states: Sequence[str | int] | None = None,
        outputs: Sequence[str | int] | None = None,
        inputs: Sequence[str | int] | None = None,
        sample_time: float | None = None,
        time_unit: str | None = None,
        time_format: str | None = None,
        decimal: str | None = None,
        rank: int | None = None,
        order: int | None = None,
        **description: Unpack[Description],
    ) -> "Plant":
        """A linear model fitted to a log: a file, a DataFrame, or a mapping of names to arrays.

        Name the measured columns as `states` if they are the plant's whole state. DMDc then fits a
        model of this `rank`. Otherwise name them as `outputs`, and the model has `order` hidden
        states, with those for dead time. None chooses either from the data. The outputs then stand
        for the states: `x_eq`, `q`, set-points and the controller's readings are their values.

        What you state is never guessed:
            time, states, outputs, inputs: the columns, by name or by number from 0.
            sample_time: the seconds between rows. The log then needs no times.
            time_unit: of times that are numbers: "ns", "us", "ms", "s", "min", "h" or "d".
            time_format: of dates or times of day, as for `strptime`.
            decimal: the decimal mark, "." or ",". The other one then separates thousands.
        """
        from robustenkf.builders.logs import fit_log

        log = fit_log(
            Path(source).expanduser() if isinstance(source, str | os.PathLike) else source,
            time=time,
            states=states,
            outputs=outputs,
            inputs=inputs,
            sample_time=sample_time,
            time_unit=time_unit,
            time_format=time_format,
            decimal=decimal,
            x_eq=description.get("x_eq"),
            u_eq=description.get("u_eq"),
            rank=rank,
            order=order,
        )
        return cls._of(building.from_log(log, **description))

    @classmethod
    def from_environment(
        cls,
        env: Any,
        outputs: Sequence[int] | None = None,
        steps: int | None = None,
        *,
        dt: float | None = None,
        seed: int | None = None,
        **description: Unpack[Description],
    ) -> "Plant":
        """A linear model learned by running an environment, on which `evaluate` then runs too.

        The readings stand for the states: `x_eq`, `q` and set-points are their values. By default
        `x_eq` is the equilibrium nearest to where episodes start, and the input limits are those
        of the action space.

        Args:
            env: anything with Gymnasium's reset() and step(u), the id of one of Gymnasium's
                environments, or a .py file that defines `env`.
            outputs: the entries of the observation that are read, in order. All by default.
            steps: how many calls of step(u) it may make, 2000 by default.
            dt: the sampling time. If the environment has no dt, it is that of one step, or else 1.
            seed: of the random inputs, and of the seeds that reset() is given.
        """
        from robustenkf.builders.environment import from_environment

        stated = {"outputs": outputs, "steps": steps, "dt": dt, "seed": seed}
        return cls._of(from_environment(env, **stated, **description))

    @property
    def n_states(self) -> int:
        """For a plant that is known by its outputs, the order of its model."""
        spec = self._spec
        return (
            spec.fitted.system.n_states
            if spec.fitted and spec.system.hides_state
            else spec.n_states
        )

    @property
    def n_inputs(self) -> int:
        return self._spec.n_inputs

    @property
    def x_eq(self) -> Array:
        return self._spec.point.x_eq.copy()

    @property
    def u_eq(self) -> Array:
        return self._spec.point.u_eq.copy()

    @property
    def grid(self) -> Array | None:
        """For a PDE in one dimension, the place x of each of a field's states."""
        spec = self._spec
        if spec.grid:
            return spec.grid.places.copy()
        if spec.length is None or len(spec.grid_shape) != 1:
            return None
        return np.linspace(0, spec.length, spec.grid_shape[0], endpoint=False)

    @property
    def fit(self) -> dict[str, Any] | None:
        """How a plant that is known from data was fitted. "held_out_fit" has each output's fit in
        percent: 100 is perfect, and 0 is no better than the output's mean."""
        return copy.deepcopy(self._spec.fitted.fit) if self._spec.fitted else None

    def plot_fit(self) -> "Figure":
        """The data beside the simulation of a model that was fitted without its last fifth."""
        if self._spec.validation is None:
            raise InputError("This plant was not fitted to a log, so it has no fit to plot.")
        from robustenkf.plots.fit import fit_figure

        return fit_figure(self._spec.validation)

    def initial_states(self, rng: np.random.Generator, count: int) -> Array:
        """Where rollouts start, in physical units: a row like x_eq for each."""
        return self.x_eq + self._spec.draw(rng, count)

    def linearise(self) -> "StateSpace":
        """The linear model, in deviations from x_eq and u_eq. It is discrete if the plant steps.

        C gives the readings: the `measurement`, the `outputs`, or else the whole state.
        """
        from robustenkf.builders.state_space import state_space

        model, warnings = state_space(self._spec)
        warn(warnings)
        return model

    def __repr__(self) -> str:
        stepped = f", dt={self._spec.system.dt:g}" if self._spec.system.dt else ""
        return f"<Plant: {self.n_states} states, {self.n_inputs} inputs{stepped}>"


def spec_of(plant: Any) -> Spec:
    """Of whatever `learn` and `evaluate` take as a plant."""
    if isinstance(plant, Plant):
        return plant._spec
    if isinstance(plant, Spec):
        return plant
    spec = building.from_state_space(plant)
    warn(spec.warnings)
    return spec
