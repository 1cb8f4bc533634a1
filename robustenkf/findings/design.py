"""The words for findings about plants and learned controllers."""

_SUBSPACE = 'Use `method="subspace"`, which has no error of step or sampling.'
_GROWS = "a mode grows at the rate {rate:.3g}."
_MARGINS = (
    "it is stable for gains from {gain_low:.3g} to {gain_high:.3g}, and has a phase margin of "
    "{phase:.0f}°."
)
_ROUGH = (
    "If it calls an ODE solver or another iteration, tighten that solver's tolerances, as with "
    "rtol=1e-9 and atol=1e-12 for solve_ivp. If it has friction, a kink, a dead zone or coarse "
    "rounding, smooth it. If an input is at a limit, declare u_min and u_max."
)
# What to do about a sampled loop, by what is in use already.
_REMEDIES = {
    "held": "Lower `dt`, raise `r`, or design for the hold with `sampled=True`.",
    "sampled": "Lower `dt`, or raise `r`.",
    "stepped": "Raise `r`, or give the plant a shorter step.",
    "estimator": "Read more states in `sensors`, change `process_noise`, or raise `r`.",
}

WORDS: dict[str, str] = {
    "idle": "`{name}` has no effect without `{owner}`.",
    "below_log_step": (
        "`dt={dt:g}` is far below the log's step, {step:g}. If the log's times are in another "
        "unit, state it with `time_unit`. Otherwise the model knows nothing of motions that fast."
    ),
    "trimmed": "The operating point was not an equilibrium, and has been moved to one: {moved}.",
    "wrapped": (
        "step wraps {name} by {period:.4g} close to the operating point, and has been unwrapped. "
        "Give the controller that angle within half a turn of x_eq."
    ),
    "private_names": (
        "{path} seems to mean something of its own by {names}, which is therefore not used. "
        "An rhs that adds x_eq or u_eq itself takes deviations, and so does its controller."
    ),
    "step_unused": "{path} defines both rhs and step. rhs is used, and step is not.",
    "complex": (
        "The matrices are complex. The plant's states are the {n} real parts and then the {n} "
        "imaginary parts, and its inputs likewise."
    ),
    "unweighted_mode": (
        "`q` puts no weight on a mode that does not decay, so the optimal control leaves it alone. "
        "Weigh every state that should return."
    ),
    "no_plateau": (
        "The simulator has no clear slope at the operating point: probes of different sizes "
        "disagree in a way that curvature does not explain. That leaves the gain uncertain by "
        f"{{doubt:.0%}}, and the margins with it. {_ROUGH}"
    ),
    "doubtful_margins": (
        "The margins come from probes of the simulator, which has no clear slope at the operating "
        f"point, so judge the controller by its rollouts. {_ROUGH}"
    ),
    "unconverged": "The dual EnKF has not converged: {why}.",
    "long_horizon": (
        "`learn(horizon={horizon:g})` would take more than `max_steps={most}`, so the dual EnKF "
        "ran only until P stood still, as it does with no horizon."
    ),
    "unchecked": (
        "The learned gain is unchecked, since the plant has no clear slope or no steady Riccati "
        "solution to compare with. Judge it by its rollouts."
    ),
    "off_horizon": "The learned gain is {error:.0%} off that of its horizon. " + _SUBSPACE,
    "unstable_gain": "The learned gain does not stabilise the simulator. " + _SUBSPACE,
    "costly_gain": (
        "The learned gain is {error:.0%} off the optimal one, and costs {ratio:.3g} times as much. "
        + _SUBSPACE
    ),
    "wide_spread": "At this `spread`, a nonlinearity can swamp the covariance.",
    "blind_sensors": (
        "The sensors, at the states {positions}, miss a mode that does not decay. Choose others, "
        "with `sensors`."
    ),
    "unsettled_estimator": (
        "The estimator's gain has not converged: the sensors barely see some undamped mode. "
        "Change `sensors`."
    ),
    "few_sensors": (
        "{sensors} sensors cannot tell apart the disturbances on {inputs} inputs. Add sensors if "
        "those differ."
    ),
    "unstable_model": (
        f"The gain from DMDc's model does not stabilise the plant: {_GROWS} Raise `trajectories` "
        'or `rank`, or use `simulator="full"`.'
    ),
    "unstable_horizon": (
        f"The optimal control for this horizon does not stabilise the plant: {_GROWS} "
        "Raise `learn(horizon=…)`."
    ),
    "unstable_filter": f"The optimal control does not stabilise the plant: {_GROWS} {_SUBSPACE}",
    **{
        f"unstable_{kind}": f"Sampled at `dt={{dt:g}}`, the loop is unstable: {_GROWS} {remedy}"
        for kind, remedy in _REMEDIES.items()
    },
    **{
        f"thin_{kind}": f"Sampled at `dt={{dt:g}}`, the loop has a thin margin: {_MARGINS} {remedy}"
        for kind, remedy in _REMEDIES.items()
    },
    "thin_horizon": (
        f"The optimal control for this horizon has a thin margin: {_MARGINS} Raise "
        "`learn(horizon=…)`, or lower `r`."
    ),
    "thin_term": (
        "Sampled at `dt={dt:g}`, the robust term leaves the linear loop {left} margin. "
        'Set `{setting}="auto"`, or lower `dt`.'
    ),
    "setpoint_unheld": (
        "No constant input holds this `setpoint`: the plant will miss it by about {miss:.0%} of "
        "the move. Give an equilibrium, or list the states that matter in `integrate`."
    ),
}
