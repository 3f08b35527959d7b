"""Fit the weights of the approximations, on the test bed's "fit" systems alone.

Usage: python -m benchmarks.testbed fit && python -m benchmarks.fit_approximations
"""

import json
from dataclasses import fields

import numpy as np
from scipy.optimize import minimize

from benchmarks.testbed import cases
from polling_core.methods.approximations.baseline import Baseline
from polling_core.methods.approximations.correction import WEIGHTS, hidden_layer
from polling_core.methods.approximations.renewal import baseline_of

HIDDEN = 20
DECAY = 3e-6
SOFTNESS = 0.04  # errors beyond this count in proportion, and not as squares


def main() -> None:
    systems, waits, errors = zip(*cases("fit"))
    baselines = [baseline_of(system) for system in systems]
    rows = Baseline(
        *(np.concatenate([getattr(b, f.name) for b in baselines]) for f in fields(Baseline))
    )
    owner = np.repeat(np.arange(len(waits)), [len(w) for w in waits])
    truth = np.log(np.concatenate(waits))
    noise = np.concatenate(errors) / np.concatenate(waits)
    weight = 1 / np.sqrt(np.bincount(owner)[owner]) / (1 + (noise / 0.05) ** 2)
    weight /= weight.sum()
    width = rows.traits.shape[1] + 1

    def unpack(vector):
        return vector[: width * HIDDEN].reshape(width, HIDDEN), vector[width * HIDDEN :].reshape(
            HIDDEN, 3
        )

    def total(values):
        return np.bincount(owner, values)[owner]

    def loss(vector):
        """`Baseline.waits` for all systems at once, and its gradient."""
        inner, outer = unpack(vector)
        hidden = hidden_layer(rows.traits, inner)
        share, position, arrivals = (hidden @ outer).T
        position = 1 - 1 / (1 + rows.moment_odds * np.exp(position))
        scaled = rows.highest - rows.span * position
        shared = scaled * np.exp(share * rows.cut)
        before, after = total(rows.load * scaled), total(rows.load * shared)
        miss = (
            np.log(shared * before / after / (1 - rows.limit_utilization))
            + arrivals * rows.clumping
            - truth
        )
        size = np.hypot(miss, SOFTNESS)
        pull = weight * miss / size
        by_share = pull - total(pull) * rows.load * shared / after
        by_scaled = by_share / scaled + total(pull) * rows.load / before
        by_output = np.column_stack(
            [
                by_share * rows.cut,
                -by_scaled * rows.span * position * (1 - position),
                pull * rows.clumping,
            ]
        )
        by_sum = by_output @ outer.T * (1 - hidden**2)
        gradient = np.concatenate(
            [by_sum.sum(axis=0), (rows.traits.T @ by_sum).ravel(), (hidden.T @ by_output).ravel()]
        )
        return weight @ size + DECAY * vector @ vector, gradient + 2 * DECAY * vector

    start = np.random.default_rng(0).normal(0, 0.15, width * HIDDEN + 3 * HIDDEN)
    fit = minimize(
        loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 2500, "ftol": 1e-12}
    )
    layers = {name: part.round(4).tolist() for name, part in zip(("inner", "outer"), unpack(fit.x))}
    WEIGHTS.write_text(json.dumps(layers).replace("], ", "],\n") + "\n")
    print(f"{len(systems)} systems, {len(truth)} queues, loss {fit.fun:.4f}")


if __name__ == "__main__":
    main()
