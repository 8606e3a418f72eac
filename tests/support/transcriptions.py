"""The shared calculation for a Gaussian fit, written out one observation at a time."""

import numpy as np
from scipy.linalg import toeplitz

# Each transform and its derivative.
TRANSFORMS = {
    "level": (lambda x: x, np.ones_like),
    "square": (np.square, lambda x: 2 * x),
    "abs": (np.abs, np.sign),
}


def lagged(values, lags):
    return toeplitz(np.append(0, values[:-1]), np.zeros(lags))


def standardised(name, eta):
    values = TRANSFORMS[name][0](eta)
    return (values - values.mean()) / values.std()


def correlations(eta, pairs, lags):
    return np.concatenate(
        [standardised(f, eta) @ lagged(standardised(g, eta), lags) / len(eta) for f, g in pairs]
    )


def loadings(model, pairs, lags):
    """Return functions of eta(t), and the vectors known at t - 1 that they multiply in psi(t)."""
    eta, n = model.std_residuals, model.nobs
    a = model.mean_derivatives / np.sqrt(model.variance)[:, None]
    b = model.variance_derivatives / (2 * model.variance)[:, None]
    inverse = np.linalg.inv((a.T @ a + 2 * b.T @ b) / n)
    functions, vectors, drifts = [], [], []
    for place, (f, g) in enumerate(pairs):
        past = lagged(standardised(g, eta), lags)
        function, slope = (part(eta) for part in TRANSFORMS[f])
        drifts.append(-past.T @ (slope.mean() * a + (eta * slope).mean() * b) / n / function.std())
        functions.append(standardised(f, eta))
        vectors.append(np.kron(np.eye(len(pairs))[place], past))
    effect = np.vstack(drifts) @ inverse
    return np.array([*functions, eta, eta**2 - 1]), np.array([*vectors, a @ effect.T, b @ effect.T])


def influence_terms(model, pairs, lags):
    return np.einsum("jt,jtk->tk", *loadings(model, pairs, lags))


def wald(model, pairs, lags):
    functions, vectors = loadings(model, pairs, lags)
    moments = np.cov(functions, bias=True)
    independent = sum(row.T @ moments @ row for row in vectors.swapaxes(0, 1))
    psi = influence_terms(model, pairs, lags)
    covariance = (0.98 * independent + 0.02 * psi.T @ psi) / model.nobs
    r = correlations(model.std_residuals, pairs, lags)
    return model.nobs * r @ np.linalg.solve(covariance, r)
