"""`Plant`, the public face of what is controlled."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from robustenkf.builders import building
from robustenkf.builders.description import Description
from robustenkf.builders.equation import from_equation
from robustenkf.common.arrays import Array
from robustenkf.common.checks import a_path, checked
from robustenkf.errors import InputError, warn
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.signal import StateSpace


class Plant:
    """The system to be controlled.

    The constructor takes a simulator of your own, as `rhs` or as `step`. Either may work on one
    state, or on a batch with a state in each row: see docs/reference/simulators.md. The class
    methods make a plant from matrices, a PDE, a file, a log or an environment.

    The keywords in the second table describe any plant, so the class methods take them too. A plant
    file defines the same names as variables.

    Args:
        n_states: The length of the state x.
        n_inputs: The length of the input u.
        rhs: A function `rhs(x, u)` that returns dx/dt.
        step: In place of `rhs`, a function `step(x, u)` that returns the state one sample later. If
            it draws random numbers, write it as `step(x, u, rng)`.
        dt: The time that `step` advances by. Beside `rhs`, it is the default sampling time.
        batched: Whether the function takes a batch. By default this is found by trying it.
        trim: Whether to move the operating point to the nearest equilibrium. With False, it is
            taken as it is.
        noisy: Whether `step(x, u)` draws random numbers from a generator of its own.
        repeats: How many times, at most, each finite difference of a noisy step is repeated and
            averaged.

    Keyword Args:
        x_eq: The state to hold, zero by default. With `u_eq`, it is the operating point.
        u_eq: The input at the operating point. If you omit it for a function, it is solved for.
        u_min: The lower input limits, as one number or one for each input.
        u_max: The upper input limits.
        state_min: The lower state limits, as one number or one for each state, with `-np.inf` for
            none. Only `method="mpc"` keeps them, and every trial checks them.
        state_max: The upper state limits, with `np.inf` for none. `x_eq` must lie within the
            limits.
        measurement: A function `measurement(x)` that returns what the sensors read. The controller
            then takes those readings in place of the state.
        output: A function `output(x)` that returns the quantities to be regulated. The weight `q`
            and any reference are then on those, and not on the state. It is not a sensor, unlike
            the `outputs` of a log or an environment.
        initial_states: A function `initial_states(rng, count)` that draws the states from which
            rollouts start, with the shape (count, n_states).
        initial_spread: Without that function, initial states are normal around `x_eq` with this
            standard deviation: one number, or one for each state.
        state_names: A name for each state, for figures and messages. By default they are x1, x2, …,
            so that x1 is the state with index 0.
        input_names: A name for each input.
        grid_shape: The shape of the grid, if the state is a field in one or two dimensions, or
            several such fields one after another. Figures then show it as a field.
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
        """The linear plant E dx/dt = A x + B u, or with `dt` the discrete plant E x⁺ = A x + B u.

        The matrices may be sparse. Complex ones give twice the states and inputs: the real parts
        come first, and then the imaginary ones. With `x_eq` and `u_eq`, the matrices act on the
        deviations from those.

        Args:
            A: The state matrix. In place of A, B and dt, you may give a state-space object of
                python-control or SciPy, whose `dt` and signal names are kept.
            B: The input matrix. For one input it may be a vector.
            E: An invertible mass matrix, the identity by default.
            C: With it, the weight `q` and any reference are on C x. It is not a sensor: for that,
                give `measurement`. A state-space object's own C is used only if you pass it here.
            dt: The sampling time of discrete matrices.
        """
        from robustenkf.readers.matrices import checked_matrices

        if B is None:
            if E is not None or dt is not None or not hasattr(A, "B"):
                raise InputError("Plant.linear needs A and B, or else a state-space object alone.")
            return cls._of(building.from_state_space(A, C, **description))
        return cls._of(building.from_matrices(checked_matrices(A, B, E, C, dt), **description))

    @classmethod
    def pde(cls, name: str, **keys: Any) -> "Plant":
        """A built-in PDE or flow, such as `Plant.pde("burgers", nu=0.02)`.

        Args:
            name: One of those in docs/reference/pdes.md.
            **keys: The command line's `pde.KEY` for that name, and the keywords of any plant.
        """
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
        """A PDE in one dimension, from its text, which is parsed and never run as code.

        The cost is ∫ (∫ q z² dx + r u²) dt on any grid. The states are the values of z at the
        places in `grid`, and then those of any further field. The syntax is in
        docs/reference/equations.md.

        Args:
            equation: The right side of z_t = …, or a mapping from each field's name to its own.
            left: The conditions at x = 0, such as `"z = 0"`, as a list or separated by commas. With
                none at either end, the domain is periodic.
            right: The conditions at x = `length`, such as `"z_x = u"`.
            length: The length of the domain, 1 by default. It may be a text such as `"2*pi"`.
            initial: The field from which every rollout starts, as a formula in x or a mapping of
                them. By default rollouts start from smooth random fields that meet the conditions,
                with a root mean square of `initial_spread`.
            points: The grid points of each field, 100 by default.
            **keywords: The coefficients, each a number or a formula in x; `dt` and `horizon`; and
                the keywords of any plant. `x_eq` is a guess of the steady state, written like
                `initial`.
        """
        stated = {"left": left, "right": right, "length": length, "initial": initial}
        return cls._of(
            from_equation("equation", equation=equation, points=points, **stated, **keywords)
        )

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, decimal: str | None = None, **keywords: Any
    ) -> "Plant":
        """A plant from a Python file, which is run as code, or from a file or a folder of matrices.

        Args:
            path: A `.py` file that defines the arguments of `Plant` as variables, or matrices in
                one of the formats of docs/reference/files.md.
            decimal: The decimal mark of matrices in CSV files, `"."` or `","`.
            **keywords: These add to what the file holds, or replace it. For matrices, `output="C"`
                names the variable that the cost is on.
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
        """A linear model that is fitted to logged inputs and readings.

        With `outputs`, the readings stand for the state everywhere: `x_eq`, `q`, `integrate`,
        set-points and references refer to them, and the controller takes them in that order. The
        reader guesses the arguments that you omit, and never one that you give. See
        docs/reference/data.md.

        Args:
            source: A file, a DataFrame, a matrix, or a mapping from names to arrays.
            time: The column of times. Each column may be given by name, or by number from 0.
            states: The columns of the state, if the log holds all of it with little noise.
            outputs: In place of `states`, the columns of any measurements.
            inputs: The columns of the inputs.
            sample_time: The seconds between rows. The log then needs no times.
            time_unit: The unit of times that are numbers: `"ns"`, `"us"`, `"ms"`, `"s"`, `"min"`,
                `"h"` or `"d"`. It overrides a unit in the header.
            time_format: How dates or times of day are written, as for Python's `strptime`.
            decimal: The decimal mark, `"."` or `","`. The other one then separates thousands.
            rank: With `states`, the number of modes in the model. By default it is chosen from the
                data.
            order: With `outputs`, the number of states in the model, including one for each sample
                of dead time. By default it is chosen from the data.
            **description: The keywords of any plant.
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
        """A linear model that is identified by running an environment. Trials run on the
        environment too.

        The readings stand for the state everywhere: `x_eq`, `q`, `integrate`, set-points and
        references refer to them. By default `x_eq` is the equilibrium nearest to where episodes
        start, and the input limits are those of the action space. See docs/reference/data.md.

        Args:
            env: Anything with Gymnasium's `reset()` and `step(u)` and continuous actions, the id of
                one of Gymnasium's environments, or a `.py` file that defines `env`.
            outputs: The entries of the observation that are read, counted from 0. All by default.
            steps: How often `env.step` may be called, 2000 times by default. `learn` needs no more.
            dt: The sampling time, a whole multiple of the environment's own `dt`. If it has none,
                this is the length of one step, and is 1 by default.
            seed: The seed of the random inputs, and of the seeds that `reset` is given.
            **description: The keywords of any plant. Input limits hold during the experiment too,
                and the names may be those of the whole observation.
        """
        from robustenkf.builders.environment import from_environment

        stated = {"outputs": outputs, "steps": steps, "dt": dt, "seed": seed}
        return cls._of(from_environment(env, **stated, **description))

    @property
    def n_states(self) -> int:
        """The number of states. For a model from a log's outputs or an environment, its order."""
        spec = self._spec
        return (
            spec.fitted.system.n_states
            if spec.fitted and spec.system.hides_state
            else spec.n_states
        )

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self._spec.n_inputs

    @property
    def x_eq(self) -> Array:
        """The state at the operating point, after any trimming."""
        return self._spec.point.x_eq.copy()

    @property
    def u_eq(self) -> Array:
        """The input at the operating point."""
        return self._spec.point.u_eq.copy()

    @property
    def grid(self) -> Array | None:
        """For a PDE in one dimension, the place x of each of a field's states. Otherwise None."""
        spec = self._spec
        if spec.grid:
            return spec.grid.places.copy()
        if spec.length is None or len(spec.grid_shape) != 1:
            return None
        return np.linspace(0, spec.length, spec.grid_shape[0], endpoint=False)

    @property
    def fit(self) -> dict[str, Any] | None:
        """How well a model from data fits it, or None for any other plant.

        `fit["held_out_fit"]` has each reading's fit in percent: 100 is perfect, and 0 is no better
        than a constant.
        """
        return copy.deepcopy(self._spec.fitted.fit) if self._spec.fitted else None

    def plot_fit(self) -> "Figure":
        """A figure of the data, beside a model that was fitted without its last fifth."""
        if self._spec.validation is None:
            raise InputError("This plant was not fitted to a log, so it has no fit to plot.")
        from robustenkf.plots.fit import fit_figure

        return fit_figure(self._spec.validation)

    def initial_states(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` initial states with a NumPy generator, as the rows of an array."""
        return self.x_eq + self._spec.draw(rng, count)

    def linearise(self) -> "StateSpace":
        """The linear model as a `scipy.signal.StateSpace`, in deviations from `x_eq` and `u_eq`.

        Its C gives the readings: the `measurement`, the `outputs`, or else the whole state. It is
        discrete if the plant is, and is limited to 2500 states.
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
