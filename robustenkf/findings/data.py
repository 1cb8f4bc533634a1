"""The words for findings about users' files, and models fitted to data."""

_UNUSED = "{path} also holds {names}, which is not used."

_MATRICES = {
    "unused_mass": f"{_UNUSED} If the system is E dx/dt = A x + B u, save its mass matrix as E, "
    "with the shape of A.",
    "unused_output": f"{_UNUSED} The cost is on the whole state. To put it on C x, name the "
    "variable with `output`.",
    "unused_feedthrough": f"{_UNUSED} An output is taken to be C x, with no term D u.",
    "unused_delay": f"{_UNUSED} The system is read as having no delay. If it has one, add states "
    "for it, as MATLAB's pade and absorbDelay do.",
    "unused_step": f"{_UNUSED} A and B are discrete only if the file holds their sampling time as "
    "one number, named dt or Ts, and in the same struct if they are in one.",
    "unused_point": f"{_UNUSED} Matrices are read as deviations from x = 0 and u = 0, with no "
    "limits.",
    "unused_weight": f"{_UNUSED} The weights of the cost are never read from a file.",
    "unused_system": "{path} holds another A and B in {names}. Those outside any struct are used.",
    "unread_model": "The plain A and B in the file are used. {advice}",
    "counted_column": "The first column of {name} in {path} counts 0, 1, …, and is read as an "
    "input. If it is pandas' index, save the file with index=False.",
    "sampled_copy": "{path} holds Ad and Bd too, so {name} is taken to be their sampling time, and "
    "A and B are read as continuous-time. If they are discrete, save them without Ad and Bd.",
    "looks_continuous": "{path} holds the sampling time {dt:g}, so A and B are read as discrete, "
    "but A looks like a continuous-time matrix. If it is one, save it without dt or Ts.",
}

_LOGS = {
    "left_out": "Ignored columns of the log: {names}. If one belongs in the model, name the "
    "columns with `states` and `inputs`.",
    "guessed_columns": "The names leave room for doubt: the states are taken to be {states}, and "
    "the inputs {inputs}, in this order. To be sure, name them with `states` and `inputs`.",
    "epoch_unit": "The time {name} has no unit, and is read as {unit} since 1970. If it counts "
    "something else, state `time_unit`.",
    "counter": "The time {name} has no unit and is read as seconds, but it starts at {start:.10g} "
    "and steps by {step:.6g}, like a counter of milliseconds, microseconds or nanoseconds. State "
    "its unit with `time_unit`: ms, us, ns, or s if it is right as it is.",
    "other_step": "The rows are taken to be {dt:.4g} s apart, as `sample_time` says, but the time "
    "{name} steps by {step:.4g} s. Check that `sample_time` is in seconds.",
    "short_clock": "The time {name} is read as {meaning}. To be sure, state `time_format`: %H:%M "
    "for hours and minutes, or %M:%S for minutes and seconds.",
    "date_order": "The dates in {name}, such as {sample}, have several readings with different "
    "steps, and are read as {form}. To be sure, state `time_format`.",
    "serial_dates": "The time {name} is read as seconds, but looks like a spreadsheet's or "
    "MATLAB's dates, which count days. "
    'If it does, state `time_unit="d"`.',
    "unknown_unit": "The time {name} has the unknown unit {unit!r}, and is used as it is. State "
    "`time_unit` as ns, us, ms, s, min, h or d, or the seconds between rows with `sample_time`.",
    "repeated_rows": "Row {row} of the log repeats the time and the states of an earlier row, "
    "which is left out. Rows lost in this way: {count}.",
    "gaps": "The log is split at {count} of its steps, where a gap or a jump breaks the usual "
    "{dt:.4g}, first at row {row} with {step:.4g}. Samples missing in the gaps: {missing}.",
    "holes": "The log is split at {count} of its {total} rows, where a value is missing: {fault}.",
    "lone_rows": "These trajectories have only one row, and are left out: {labels}. Check the "
    "labels for a typing error.",
    "coarse_clock": "The log's clock seems to tick every {tick:.3g}, and its rows are taken to be "
    "{dt:.4g} apart. If you know their exact step, state `sample_time`. If the steps really vary, "
    "resample the data.",
    "outliers": "In row {row}, {name} is {value:g}, far from its other values, and such rows are "
    "fitted too ({count} in all). If it marks a failed reading, replace it with NaN.",
    "jitter": "The log's time steps vary by {jitter:.0%}, and the model takes each to be {dt:.4g}. "
    "If that is more than an error of the clock, resample the data.",
}

_MODELS = {
    "fitted_point": "The log is not centred on an equilibrium at zero, so the operating point was "
    "fitted: `x_eq` = {x_eq} and `u_eq` = {u_eq}. The controller holds the plant there. Set these "
    "to choose another point.",
    "possible_offset": "The log may have an offset, but the evidence is weak, and the operating "
    "point is taken to be `x_eq` = {x_eq} and `u_eq` = {u_eq}. If it is elsewhere, set these.",
    "no_equilibrium": "In the log, the operating point `x_eq` = {x_eq}, `u_eq` = {u_eq} is no "
    "equilibrium, which biases the model. The data has one at {x_fit} and {u_fit}.",
    "step_test": "The log cannot tell an offset from B, since an input hardly varies, as in a "
    "plain step test. The plant is taken to rest at `x_eq` = {x_eq} with `u_eq` = {u_eq}. If it "
    "rested elsewhere before the step, set these.",
    "faint_excitation": "The logged inputs are state feedback but for {share:.1%}, so B cannot be "
    "identified reliably. Add a random signal to each input while recording.",
    "noise_bias": "Noise in the logged states biases the model's poles by about {bias:.0%}. Filter "
    "the states and the inputs alike, or log at a lower rate.",
    "poor_log_fit": "The DMDc model forecasts held-out data with an error of {error:.0%}. The "
    "rollouts run on it, so treat them with care. Change `rank`, or use cleaner data from closer "
    "to the target.",
    "poor_recorded_fit": "The DMDc model forecasts held-out data with an error of {error:.0%}. "
    "Raise `trajectories` or `rank`. A nonlinear plant must also stay near its operating point "
    "while it is recorded: lower `duration` and `amplitude`.",
}

WORDS: dict[str, str] = _MATRICES | _LOGS | _MODELS
