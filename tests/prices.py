"""Closed forms for European calls."""

import numpy as np
from scipy import integrate, stats


def black_scholes(spot, strike, rate, sigma, maturity):
    spread = sigma * np.sqrt(maturity)
    d = (np.log(spot / strike) + rate * maturity) / spread + spread / 2
    return spot * stats.norm.cdf(d) - strike * np.exp(-rate * maturity) * stats.norm.cdf(d - spread)


def merton(spot, strike, rate, sigma, maturity, intensity, mean, std):
    growth = np.exp(mean + std**2 / 2)
    k = np.arange(60)
    shifted = spot * growth**k * np.exp(-intensity * (growth - 1) * maturity)
    calls = black_scholes(
        shifted, strike, rate, np.sqrt(sigma**2 + k * std**2 / maturity), maturity
    )
    return float(stats.poisson.pmf(k, intensity * maturity) @ calls)


def heston(spot, strike, rate, maturity, v0, kappa, theta, sigma, rho):
    """Lewis's integral of the characteristic function along Im u = -1/2."""

    def integrand(k):
        u = k - 0.5j
        b = kappa - 1j * rho * sigma * u
        d = np.sqrt(b**2 + sigma**2 * (u**2 + 1j * u))
        g, decay = (b - d) / (b + d), np.exp(-d * maturity)
        level = kappa * theta * ((b - d) * maturity - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / sigma**2
        return np.exp(exponent + 1j * k * (np.log(spot / strike) + rate * maturity)).real / (
            k**2 + 0.25
        )

    value = integrate.quad(integrand, 0, 400, limit=400)[0]
    return spot - np.sqrt(spot * strike) * np.exp(-rate * maturity / 2) * value / np.pi
