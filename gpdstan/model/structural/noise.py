"""The working model of the noise around the effects: an AR(1) process plus independent errors.

Kalman's filter gives its likelihood and whitens the regression, in time linear in the length.
A value is missing where its error variance is infinite.
"""

import math

import numpy as np

from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, plain

# The noise's four numbers, each on a log scale: two error variances, the second of which is
# multiplied by `scales`; the process's variance a step; and 1 less its autocorrelation.
CONSTANT, SCALED, STEP, FORGETTING = range(4)


@plain
def deviance(residuals: Floats, scales: Floats, logs: Floats) -> float:
    """Compute minus twice the log-likelihood, less a constant."""
    constant, scaled = math.exp(logs[CONSTANT]), math.exp(logs[SCALED])
    step, phi = math.exp(logs[STEP]), 1 - math.exp(logs[FORGETTING])
    state, variance, total, product = 0.0, step / (1 - phi * phi), 0.0, 1.0
    for t in range(residuals.size):
        if scales[t] < math.inf:
            spread, error = variance + constant + scaled * scales[t], residuals[t] - state
            total, product = total + error * error / spread, product * spread
            state, variance = state + variance / spread * error, variance * (1 - variance / spread)
            if not 1e-100 < product < 1e100:  # a logarithm at each step would double the cost
                total, product = total + math.log(product), 1.0
        state, variance = phi * state, phi * phi * variance + step
    return total + math.log(product)


@plain
def fit_noise(residuals: Floats, scales: Floats, logs: Floats, bounds: Floats) -> None:
    """Move `logs` to the maximum of the likelihood within `bounds`, one number at a time."""
    best, stride = deviance(residuals, scales, logs), 1.6
    for _ in range(40):
        start = best
        for i in range(logs.size):
            for sign in (1.0, -1.0):
                old = logs[i]
                logs[i] = min(max(old + sign * stride, bounds[i, 0]), bounds[i, 1])
                found = deviance(residuals, scales, logs) if logs[i] != old else best
                if found < best:
                    best = found
                    break
                logs[i] = old
        if best > start - 0.2:
            stride /= 2
            if stride < 0.15:
                return


@compiled
def whiten(columns: Floats, errors: Floats, step: float, phi: float) -> tuple[Floats, Floats]:
    """Return each column's standardised one-step errors, and the variances that scaled them."""
    white, spreads, states = (
        np.zeros(columns.shape),
        np.empty(errors.size),
        np.zeros(columns.shape[1]),
    )
    variance = step / (1 - phi * phi)
    for t in range(errors.size):
        spreads[t] = variance + errors[t]
        gain, unit = variance / spreads[t], 1 / math.sqrt(spreads[t])
        for j in range(states.size):
            error = columns[t, j] - states[j]
            white[t, j], states[j] = unit * error, phi * (states[j] + gain * error)
        variance = phi * phi * variance * (1 - gain) + step
    return white, spreads


@plain
def leave_out(white: Floats, spreads: Floats, errors: Floats, phi: float) -> None:
    """Turn one whitened column into each value's gap from what all the others predict.

    The gaps replace `white`, and their variances `spreads` (de Jong, 1989).
    """
    pull = weight = 0.0
    for t in range(white.size - 1, -1, -1):
        carried = phi * errors[t] / spreads[t] if errors[t] < math.inf else phi
        own, gain = white[t] / math.sqrt(spreads[t]), phi - carried
        score, precision = own - gain * pull, 1 / spreads[t] + gain * gain * weight
        pull, weight = own + carried * pull, 1 / spreads[t] + carried * carried * weight
        white[t], spreads[t] = score / precision if precision > 0 else 0.0, 1 / precision
