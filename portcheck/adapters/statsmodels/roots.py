"""The roots of a fit's lag polynomials: those that cancel, and those on the unit circle."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from portcheck.numerics import Array

# An AR and an MA root are told apart when their squared distance is this many times its variance.
_APART = 9.0
_ON_CIRCLE = 0.002


@dataclass(frozen=True)
class Polynomial:
    """One lag polynomial: its coefficients from lag zero, and the parameter behind each lag."""

    coefficients: Array
    positions: dict[int, int]

    @classmethod
    def read(cls, prefix: str, names: Sequence[str], params: Array, period: int) -> "Polynomial":
        """Collect the parameters that statsmodels calls `prefix`.L1 and so on."""
        found = (name.partition(".L") for name in names)
        positions = {
            int(lag) // period: at for at, (kind, _, lag) in enumerate(found) if kind == prefix
        }
        coefficients = np.zeros(max(positions, default=0) + 1)
        sign = -1 if prefix.startswith("ar") else 1
        coefficients[0], coefficients[list(positions)] = (
            1.0,
            sign * params[list(positions.values())],
        )
        return cls(coefficients, positions)

    @cached_property
    def inverse_roots(self) -> Array:
        """The reciprocals of its roots, which lie inside the unit circle if it is invertible."""
        return np.roots(self.coefficients) if len(self.coefficients) > 2 else -self.coefficients[1:]

    def on_circle(self, cycles: float, count: int) -> list[Array]:
        """Return, for each root on the unit circle, how `count` parameters move its modulus."""
        rows, degree = [], len(self.coefficients) - 1
        for root in self.inverse_roots:
            if root.imag >= 0 and abs(1 - abs(root)) < max(1 / cycles, _ON_CIRCLE):
                slope = np.polyval(np.polyder(self.coefficients), root)
                row = np.zeros(count)
                for lag, index in self.positions.items():
                    row[index] = np.real(np.conj(root * slope) * root ** (degree - lag))
                rows.append(row)
        return rows


def cancel(ar: Polynomial, ma: Polynomial, nobs: int) -> bool:
    """Say whether some AR root lies within sampling error of some MA root."""
    if not (ar.positions and ma.positions):
        return False
    first, second = ar.inverse_roots[:, None], ma.inverse_roots
    return bool((nobs * np.abs(first - second) ** 2 < _APART * (1 - np.abs(first) ** 2)).any())
