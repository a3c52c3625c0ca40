"""A dense model of the method, written from its formulas and sharing no code with the solver."""

import numpy as np
import scipy.linalg


def forward_difference(n, h):
    return (-3 * np.eye(n) + 4 * np.eye(n, k=1) - np.eye(n, k=2)) / (2 * h)


def backward_difference(n, h):
    return -forward_difference(n, h).T


def generator(stencil, x, drift, variance):
    n, h = len(x), x[1] - x[0]
    diffusion = variance(x) / 2
    if stencil == "df-nodal":
        laplacian = (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1)) / h**2
        upwind = np.where(
            drift(x)[:, None] > 0, backward_difference(n, h), forward_difference(n, h)
        )
        return laplacian * diffusion - upwind * drift(x)
    widths = np.gradient(x)
    if stencil != "df-face":
        widths[[0, -1]] /= 2
    unit, flux = np.eye(n), np.zeros((n + 1, n))
    for f in range(n - 1):
        face = (x[f] + x[f + 1]) / 2
        u, uu = (f, f - 1) if drift(face) > 0 else (f + 1, f + 2)
        value = unit[u].copy()
        gradient = (unit[f + 1] - unit[f]) / (x[f + 1] - x[f])
        if stencil.startswith("df") and 0 <= uu < n:
            value += (unit[u] - unit[uu]) * (face - x[u]) / (x[u] - x[uu])
        if stencil.startswith("central"):
            value = (unit[f] + unit[f + 1]) / 2
        if stencil == "central4" and 0 < f < n - 2:
            value = np.array([-1, 7, 7, -1]) @ unit[f - 1 : f + 3] / 12
            gradient = np.array([1, -15, 15, -1]) @ unit[f - 1 : f + 3] / (12 * h)
        speed = drift(x) if stencil in ("df-product", "central-nodal", "central4") else drift(face)
        flux[f + 1] = value * speed - gradient * diffusion
    return -np.diff(flux, axis=0) / widths[:, None]


def factor(name, z):
    one = np.eye(len(z))
    if name == "exponential":
        return scipy.linalg.expm(z)
    if name == "crank-nicolson":
        return np.linalg.solve(one - z / 2, one + z / 2)
    return np.linalg.inv(one - z + (z @ z / 2 if name == "pade02" else 0))


def picard(x, y, rho, w1, w2, tau, coupling):
    """The matrix of the iteration's fixed point, with the plain closure."""
    hx, hy = x[1] - x[0], y[1] - y[0]

    def pair(first, second):
        fx, by = first(len(x), hx), second(len(y), hy)
        if rho < 0:
            by = by[::-1, ::-1]
        root = np.sqrt(tau)
        return abs(rho) * root * np.kron(fx * w1, np.eye(len(y))), root * np.kron(
            np.eye(len(x)), by * w2
        )

    def first_backward(n, h):
        return (np.eye(n) - np.eye(n, k=-1)) / h

    X, Y = pair(forward_difference, backward_difference)
    X2, Y2 = {
        "A": pair(first_backward, lambda n, h: -first_backward(n, h).T),
        "B": pair(backward_difference, forward_difference),
        "symmetrised": (X, Y),
    }[coupling]
    w = abs(rho) * np.max(w1) + np.max(w2)
    beta = max(10 * w, 2 * (w + np.sqrt(hx * hy / tau)))
    P, Q, one = beta * np.sqrt(tau) / hx, beta * np.sqrt(tau) / hy, np.eye(len(X))
    rhs = (P * Q + 1) * one - Q * X2 + P * Y2 + (P * Q * one - Q * X + P * Y) @ X @ Y
    return np.linalg.solve((P * one - X) @ (Q * one + Y) + one, rhs), X @ Y


def corrections(scheme, theta, dt, explicit, implicit, p):
    """One step in the textbook's stages."""
    whole, one = explicit + sum(implicit), np.eye(len(p))

    def stages(y, base):
        for block in implicit:
            y = np.linalg.solve(one - theta * dt * block, y - theta * dt * block @ base)
        return y

    predictor = p + dt * whole @ p
    y = stages(predictor, p)
    if scheme == "craig-sneyd":
        return stages(predictor + dt / 2 * explicit @ (y - p), p)
    if scheme == "mcs":
        return stages(predictor + dt * (theta * explicit + (0.5 - theta) * whole) @ (y - p), p)
    return stages(predictor + dt / 2 * whole @ (y - p), y) if scheme == "hv" else y
