"""A smooth robust cost, in which each observation has several explanations, and its minimum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from napari_fisheye.geometry.sphere import Floats
from napari_fisheye.geometry.view import Ints

STUDENT_PEAK = 0.3676
"""The density at 0 of Student's law with three degrees of freedom."""

_STRIDE = 0.15  # a weak pull keeps a step within about this, where the errors are nearly linear


def fall_off(squares: Floats) -> Floats:
    """That density as a share of its peak, for squared errors."""
    return 1 / (1 + squares / 3) ** 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """Errors that are linear in some unknowns, and their negative log likelihood.

    An observation's likelihood is its `floor`, for an outlier, plus that of each of its
    components. A component has one or more errors, which follow Student's law together.
    """

    errors: Floats
    jacobian: sparse.csr_array
    components: Ints
    """The component of each error."""
    peaks: Floats
    """The likelihood of each component when its errors are 0."""
    observations: Ints
    """The observation of each component."""
    floors: Floats
    weights: Floats
    """How much each observation counts."""

    @classmethod
    def concatenate(cls, parts: Sequence["Mixture"]) -> "Mixture":
        """The unknowns of all parts are the same."""
        components = np.cumsum([0, *(len(part.peaks) for part in parts)])
        observations = np.cumsum([0, *(len(part.floors) for part in parts)])
        return cls(
            np.concatenate([part.errors for part in parts]),
            sparse.csr_array(sparse.vstack([part.jacobian for part in parts])),
            np.concatenate([p.components + n for p, n in zip(parts, components, strict=False)]),
            np.concatenate([part.peaks for part in parts]),
            np.concatenate([p.observations + n for p, n in zip(parts, observations, strict=False)]),
            np.concatenate([part.floors for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    def evaluate(self, errors: Floats, weights: Floats) -> tuple[float, Floats]:
        """The cost, and the factor that each squared error has in least squares."""
        squares = np.bincount(self.components, errors * errors, len(self.peaks)).astype(float)
        densities = self.peaks * fall_off(squares)
        wholes = self.floors + np.bincount(self.observations, densities, len(self.floors))
        factors = densities * (weights / wholes)[self.observations] * 4 / (3 + squares)
        return -float(weights @ np.log(wholes)), factors[self.components]

    @property
    def cost(self) -> float:
        return self.evaluate(self.errors, self.weights)[0]

    @cached_property
    def root(self) -> Floats:
        """A matrix that, times its transpose, is the unknowns' covariance by least squares."""
        factors = self.evaluate(self.errors, self.weights)[1]
        normal = (self._transposed @ self.jacobian.multiply(factors[:, None])).toarray()
        values, vectors = np.linalg.eigh(normal)
        return vectors / np.sqrt(np.maximum(values, 0) + _STRIDE**-2)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.jacobian.T)

    def minimize(self, weights: Floats | None = None) -> Floats:
        """The step of the unknowns to the nearest minimum, perhaps under other `weights`.

        Reweighted least squares would only creep along a flat valley, so it serves as the
        preconditioner of a quasi-Newton method.
        """
        counted = self.weights if weights is None else weights

        def measure(whitened: Floats) -> tuple[float, Floats]:
            step = self.root @ whitened
            errors = self.errors + self.jacobian @ step
            cost, factors = self.evaluate(errors, counted)
            gradient = self._transposed @ (factors * errors) + step / _STRIDE**2
            return cost + float(step @ step) / _STRIDE**2 / 2, gradient @ self.root

        options = {"gtol": 0.02, "maxfun": 40}
        start = np.zeros(len(self.root))
        return self.root @ minimize(measure, start, jac=True, method="L-BFGS-B", options=options).x
