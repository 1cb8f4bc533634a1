"""A controller as one file of C99, which follows `Law.__call__` line by line."""

import hashlib
import re
import textwrap
from string import Template

from robustenkf import __version__
from robustenkf.common.arrays import Array
from robustenkf.common.checks import Expected
from robustenkf.control.law import Law
from robustenkf.errors import InputError
from robustenkf.export.arrays import channel_names, law_arrays, reading_names, setpoint_arrays

# A line that ends in @ and some features is kept if the controller has them all. Arrays are
# static, since a large plant's would overflow a small stack. Those of the set-point are local or
# have the controller's name, since programs that include the file may have any others.
_SOURCE = """\
/* A feedback controller, exported by robustenkf $version.
 *
 * Call ${name}_step once every $dt units of time, and hold u until the next call.
 * ${name}_reset returns it to its state at the start of the program.
 * x has $readings entries and u has $inputs, all in physical units.
 * ${name}_setpoint makes it hold x_ref, of $entries entries, until it is reset. @setpoint
 * y_ref is what the sensors read there, or NULL to take that from the linear model. @measured
$channels */

#include <math.h>

void ${name}_reset(void);
void ${name}_step(const double *x, double *u);
void ${name}_setpoint($parameters); @setpoint

#define READINGS $readings
#define INPUTS $inputs
#define STATES $states
#define INTEGRALS $integrals @integrals
#define GRADIENT $gradient @normalised
#define PENDING $pending @delay
#define TERMS $terms @polynomial
#define VARIABLES $variables @polynomial

/* Matrices are stored row after row. */
$constants
static const long integrated[INTEGRALS] = {$integrated}; /* places in x */ @integrals

static double estimate[STATES + INPUTS]; /* of the model's state and the disturbance */ @sensors
static double integrals[INTEGRALS]; @integrals
static double d_hat[INPUTS]; /* the integral law's estimate of the disturbance */ @drift
static double pending[PENDING]; /* the inputs that have yet to arrive, the oldest first */ @delay
static struct { double x[STATES], y[READINGS], u[INPUTS]; } ${name}_target; /* as deviations */

static double clip(double value, double low, double high)
{
    return value < low ? low : value > high ? high : value; /* a NaN stays one */
}

/* out = keep * out + matrix * vector, where keep is 0 or 1. */
static void multiply(double *out, int keep, long rows, long columns, const double *matrix,
                     const double *vector)
{
    for (long i = 0; i < rows; i++) {
        double sum = 0.0;
        for (long j = 0; j < columns; j++) sum += matrix[i * columns + j] * vector[j];
        out[i] = keep ? out[i] + sum : sum;
    }
}

void ${name}_reset(void)
{
    for (long i = 0; i < STATES + INPUTS; i++) estimate[i] = 0.0; @sensors
    for (long i = 0; i < INTEGRALS; i++) integrals[i] = 0.0; @integrals
    for (long i = 0; i < INPUTS; i++) d_hat[i] = 0.0; @drift
    for (long i = 0; i < PENDING; i++) pending[i] = 0.0; @delay
    for (long i = 0; i < STATES; i++) ${name}_target.x[i] = 0.0;
    for (long i = 0; i < READINGS; i++) ${name}_target.y[i] = 0.0;
    for (long i = 0; i < INPUTS; i++) ${name}_target.u[i] = 0.0;
}

/* A program that renames the functions by macros must rename this one to get it. */ @setpoint
#if !defined(${name}_step) || defined(${name}_setpoint) @setpoint
void ${name}_setpoint($parameters) @setpoint
{ @setpoint
$setpoint_constants @setpoint
    static const long sensors[READINGS] = {$sensors}; @setpoint listed
    static double move[$entries]; @setpoint

    for (long i = 0; i < $entries; i++) move[i] = x_ref[i] - x_eq[i]; @setpoint
    multiply(${name}_target.u, 0, INPUTS, $entries, setpoint_u, move); @setpoint
    multiply(${name}_target.x, 0, STATES, $entries, setpoint_x, move); @setpoint sensors
    for (long i = 0; i < STATES; i++) @setpoint full
        ${name}_target.x[i] = ${name}_target.y[i] = move[i]; @setpoint full
    for (long i = 0; i < READINGS; i++) ${name}_target.y[i] = move[sensors[i]]; @setpoint listed
    multiply(${name}_target.y, 0, READINGS, STATES, model_C, ${name}_target.x); @measured
    for (long i = 0; y_ref && i < READINGS; i++) ${name}_target.y[i] = y_ref[i] - y_eq[i]; @measured
} @setpoint
#endif @setpoint

void ${name}_step(const double *x, double *u)
{
    static double y[READINGS], state[STATES], wanted[INPUTS], applied[INPUTS];
    static double innovation[READINGS], following[STATES]; @sensors
    static double at_target[READINGS]; /* what the model's linear sensors read there */ @measured
    static double signals[INPUTS]; @robust
    static double gradient[GRADIENT]; @normalised
    static double drift[INPUTS]; @drift
    static double coming[PENDING]; @delay
    static double variables[VARIABLES], terms[TERMS]; @polynomial

    for (long i = 0; i < READINGS; i++) y[i] = x[i] - y_eq[i];

    /* Correct the estimate by the readings. */ @sensors
    multiply(innovation, 0, READINGS, STATES, model_C, estimate); @sensors
    for (long i = 0; i < READINGS; i++) innovation[i] = y[i] - innovation[i]; @sensors
    multiply(at_target, 0, READINGS, STATES, model_C, ${name}_target.x); @measured
    for (long i = 0; i < READINGS; i++) @measured
        innovation[i] += at_target[i] - ${name}_target.y[i]; @measured
    multiply(estimate, 1, STATES + INPUTS, READINGS, L, innovation); @sensors

    /* The law acts on the errors from the set-point. */
    for (long i = 0; i < STATES; i++) state[i] = estimate[i] - ${name}_target.x[i]; @sensors
    for (long i = 0; i < STATES; i++) state[i] = y[i] - ${name}_target.x[i]; @full
    for (long i = 0; i < READINGS; i++) y[i] -= ${name}_target.y[i]; @integrals

    /* The law acts on the state that will follow from the pending inputs. */ @delay
    for (long i = 0; i < PENDING; i++) coming[i] = pending[i] - ${name}_target.u[i % INPUTS]; @delay
    for (long i = 0; i < PENDING; i++) @delay drift
        coming[i] += scale[i % INPUTS] * d_hat[i % INPUTS]; @delay drift

    /* The optimal control. */
    multiply(wanted, 0, INPUTS, STATES, optimal_x, state);
    multiply(wanted, 1, INPUTS, INTEGRALS, optimal_i, integrals); @integrals
    multiply(wanted, 1, INPUTS, PENDING, optimal_p, coming); @delay
    for (long i = 0; i < INPUTS; i++) wanted[i] += ${name}_target.u[i];

    /* Its terms of degree 2 and up. */ @polynomial
    multiply(variables, 0, VARIABLES, STATES, variables_x, state); @polynomial
    for (long i = 0; i < TERMS; i++) { @polynomial
        terms[i] = -1.0; @polynomial
        for (long j = 0; j < VARIABLES; j++) @polynomial
            for (int k = 0; k < powers[i * VARIABLES + j]; k++) @polynomial
                terms[i] *= variables[j]; @polynomial
    } @polynomial
    multiply(wanted, 1, INPUTS, TERMS, coefficients, terms); @polynomial

    /* The robust term. */ @robust
    multiply(signals, 0, INPUTS, STATES, signal_x, state); @robust
    multiply(signals, 1, INPUTS, INTEGRALS, signal_i, integrals); @robust integrals
    multiply(signals, 1, INPUTS, PENDING, signal_p, coming); @robust delay
    multiply(gradient, 0, GRADIENT, STATES, gradient_x, state); @normalised
    multiply(gradient, 1, GRADIENT, INTEGRALS, gradient_i, integrals); @normalised integrals
    multiply(gradient, 1, GRADIENT, PENDING, gradient_p, coming); @normalised delay
    double length = 0.0; @normalised
    for (long i = 0; i < GRADIENT; i++) length += gradient[i] * gradient[i]; @normalised
    length = clip(sqrt(length), width, HUGE_VAL); @normalised
    for (long i = 0; i < INPUTS; i++) signals[i] += d_hat[i]; @drift
    for (long i = 0; i < INPUTS; i++) @robust
        wanted[i] -= scale[i] * amplitude * signals[i] / length; @normalised
        wanted[i] -= scale[i] * clip(signals[i], -amplitude, amplitude); @clipped

    /* The limits. They are applied twice, since adding u_eq can round past one. */
    for (long i = 0; i < INPUTS; i++) {
        applied[i] = clip(wanted[i], u_min[i] - u_eq[i], u_max[i] - u_eq[i]);
        u[i] = clip(u_eq[i] + applied[i], u_min[i], u_max[i]);
    }

    /* Move d_hat on, unless that would push its input further past a limit. */ @drift
    multiply(drift, 0, INPUTS, STATES, drift_x, state); @drift
    multiply(drift, 1, INPUTS, INTEGRALS, drift_i, integrals); @drift integrals
    multiply(drift, 1, INPUTS, PENDING, drift_p, coming); @drift delay
    for (long i = 0; i < INPUTS; i++) @drift
        if (!((wanted[i] - applied[i]) * drift[i] < 0.0)) @drift
            d_hat[i] = clip(d_hat[i] + drift[i], -amplitude, amplitude); @drift

    /* Integrate each error, unless that would push the inputs further past limits @integrals
     * that the others cannot make up for. */ @integrals
    for (long j = 0; j < INTEGRALS; j++) { @integrals
        double push = 0.0, lost = 0.0; @integrals
        for (long i = 0; i < INPUTS; i++) { @integrals
            push += (wanted[i] - applied[i]) * optimal_i[i * INTEGRALS + j]; @integrals
            if (wanted[i] != applied[i]) lost += reliance[i * INTEGRALS + j]; @integrals
        } @integrals
        if (!(y[integrated[j]] * push > 0.0 && lost > 1.0)) @integrals
            integrals[j] += $dt * y[integrated[j]]; @integrals
    } @integrals

    /* The oldest pending input is the one that is applied now. */ @delay
    for (long i = 0; i < INPUTS; i++) { @delay
        const double oldest = pending[i]; @delay
        for (long j = i; j + INPUTS < PENDING; j += INPUTS) pending[j] = pending[j + INPUTS]; @delay
        pending[PENDING - INPUTS + i] = applied[i]; @delay
        applied[i] = oldest; @delay
    } @delay

    /* Predict the next sample, from the applied input and the estimated disturbance. */ @sensors
    for (long i = 0; i < INPUTS; i++) applied[i] += estimate[STATES + i]; @sensors
    multiply(following, 0, STATES, STATES, model_A, estimate); @sensors
    multiply(following, 1, STATES, INPUTS, model_B, applied); @sensors
    for (long i = 0; i < STATES; i++) estimate[i] = following[i]; @sensors
}
"""
# What the file defines outside its functions, apart from the law's arrays.
_MACROS = ("READINGS", "INPUTS", "STATES", "INTEGRALS", "GRADIENT", "PENDING", "TERMS", "VARIABLES")
_STATICS = ("integrated", "estimate", "integrals", "d_hat", "pending", "clip", "multiply")

# Static functions would give each including file a memory of its own. Weak ones under the plain
# names alone would let the linker silently put one controller in the place of another.
# On Windows, a weak function cannot be called from a file that only declares it.
_HEADER = """\
#ifndef ${name}_${digest}_H
#define ${name}_${digest}_H

/* Every file that includes this header compiles the controller, and the linker keeps one copy.
 * The suffix tells it from any other controller of the same name. The functions without a suffix
 * serve files that declare them and do not include the header. */
#if defined(__GNUC__) && (defined(__ELF__) || defined(__APPLE__)) && !defined(${name}_step)
#ifdef __cplusplus
extern "C" {
#endif
__attribute__((weak)) void ${name}_reset_$digest(void);
__attribute__((weak)) void ${name}_step_$digest(const double *x, double *u);
__attribute__((weak)) void ${name}_setpoint_$digest($parameters); @setpoint
#ifdef __cplusplus
}
#endif
__attribute__((weak)) void ${name}_reset(void);
__attribute__((weak)) void ${name}_step(const double *x, double *u);
__attribute__((weak)) void ${name}_setpoint($parameters); @setpoint
void ${name}_reset(void) { ${name}_reset_$digest(); }
void ${name}_step(const double *x, double *u) { ${name}_step_$digest(x, u); }
void ${name}_setpoint($parameters) { ${name}_setpoint_$digest($arguments); } @setpoint
#define ${name}_setpoint ${name}_setpoint_$digest @setpoint
#define ${name}_reset ${name}_reset_$digest
#define ${name}_step ${name}_step_$digest
#endif

"""


def c_name(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[A-Za-z]\w*", value, re.ASCII)):
        raise Expected("a name for C, such as pitch: a letter, then letters, digits or underscores")
    return value


def c_source(law: Law, name: str | None, is_header: bool) -> str:
    """A `name` goes before all that the file defines, so that several can be included together."""
    if law.obstacle:
        part, remedy = law.obstacle
        raise InputError(f"This controller cannot be written in C, since it has {part}. {remedy}")
    arrays = law_arrays(law) | {"u_min": law.point.u_min, "u_max": law.point.u_max}
    of_setpoint = setpoint_arrays(law)
    features = {
        "setpoint": bool(of_setpoint),
        "measured": law.is_measured and "L" in arrays,
        "listed": law.sensors is not None and not law.is_measured,
        "sensors": "L" in arrays,
        "full": "L" not in arrays,
        "integrals": "optimal_i" in arrays,
        "robust": "signal_x" in arrays,
        "normalised": "gradient_x" in arrays,
        "clipped": "signal_x" in arrays and "gradient_x" not in arrays,
        "drift": "drift_x" in arrays,
        "delay": "optimal_p" in arrays,
        "polynomial": "powers" in arrays,
    }
    arguments = ["x_ref", "y_ref"] if law.is_measured else ["x_ref"]
    parameters = ", ".join(f"const double *{argument}" for argument in arguments)
    stem = name or "controller"
    source = _template(_SOURCE, features).substitute(
        name=stem,
        parameters=parameters,
        entries=len(law.point.x_eq),
        sensors=", ".join(map(str, () if law.sensors is None else law.sensors)),
        version=__version__,
        dt=_literal(law.dt),
        channels=_channels(law),
        readings=len(arrays["y_eq"]),
        inputs=len(arrays["u_eq"]),
        states=arrays["optimal_x"].shape[1],
        integrals=len(law.regulator.integrated),
        gradient=len(law.regulator.P),
        terms=len(arrays.get("powers", ())),
        variables=law.regulator.rank,
        pending=law.delay * law.regulator.n_inputs,
        integrated=", ".join(map(str, law.integrated_readings)),
        constants=_constants(arrays),
        setpoint_constants=textwrap.indent(_constants(of_setpoint), "    "),
    )
    if name:
        comment_or_own = rf"(?s)/\*.*?\*/|\b({'|'.join([*_MACROS, *_STATICS, *arrays])})\b"
        source = re.sub(comment_or_own, lambda m: f"{name}_{m[1]}" if m[1] else m[0], source)
    if not is_header:
        return source
    digest = hashlib.sha256(source.encode()).hexdigest()[:8]
    guard = _template(_HEADER, features).substitute(
        name=stem, digest=digest, parameters=parameters, arguments=", ".join(arguments)
    )
    comment, code = source.split("\n\n", 1)
    return f"{comment}\n\n{guard}{code}\n#endif\n"


def _template(text: str, features: dict[str, bool]) -> Template:
    lines = (line.partition(" @") for line in text.split("\n"))
    kept = "\n".join(code for code, _, needs in lines if all(features[n] for n in needs.split()))
    return Template(re.sub(r"\n\n+(?=\n|})", "\n", kept))


def _constants(arrays: dict[str, Array]) -> str:
    return "\n".join(_constant(*entry) for entry in arrays.items())


def _literal(value: float) -> str:
    """Python's shortest digits, from which a compiler gets the same double."""
    return repr(float(value)).replace("inf", "HUGE_VAL")


def _constant(name: str, array: Array) -> str:
    if not array.ndim:
        return f"static const double {name} = {_literal(array.item())};"
    numbers = [f"{_literal(value)}," for value in array.ravel()]
    rows = "\n".join(" ".join(numbers[i : i + 4]) for i in range(0, len(numbers), 4))
    size = " * ".join(map(str, array.shape))
    return f"static const double {name}[{size}] = {{\n{textwrap.indent(rows, '    ')}\n}};"


def _channels(law: Law) -> str:
    """Lines of a comment that say what each entry of x and u is."""
    states, inputs = channel_names(law)
    if law.sensors is not None:
        states = reading_names(law, "state {}")
    lines = [f"x[{i}]: {name}" for i, name in enumerate(states)]
    lines += [f"u[{i}]: {name}" for i, name in enumerate(inputs)]
    # With no star, backslash or trigraph, a name can neither end the comment nor join two lines.
    return "".join(" *   " + re.sub(r"[*\\?]", "_", line[:90]).rstrip() + "\n" for line in lines)
