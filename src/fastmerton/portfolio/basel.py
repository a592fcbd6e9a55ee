"""Basel's formula for the capital behind a corporate exposure."""

import numpy as np
from numpy.typing import ArrayLike

from .. import validate
from ..arrays import Array
from ..errors import InputError

BASEL_LEVEL = 0.999


def basel_correlation(probability: Array) -> Array:
    weight = np.expm1(-50 * probability) / np.expm1(-50)
    return 0.12 * weight + 0.24 * (1 - weight)


def irb_capital(pd: ArrayLike, lgd: ArrayLike, maturity: ArrayLike = 2.5, *, floor: float = 0.0003) -> Array | float:
    """Basel's capital K for a unit of corporate exposure, over numbers or arrays. The risk weight is 12.5 K.

    `pd` is the one-year probability, such as `default_frequency`, and `lgd` is from 0 to 1. As in the rules,
    `maturity` counts as one to five years, and `pd` as at least `floor`: Basel II's by default, and 0.0005 under
    the final Basel III. A NaN gives NaN.

    References
    ----------
    Basel Committee (2006), "International convergence of capital measurement and capital standards", paragraph 272.

    Examples
    --------
    >>> round(1250 * fm.irb_capital(0.01, 0.45, 2.5), 2)
    92.32
    """
    from scipy.special import ndtr, ndtri

    given = {"pd": pd, "lgd": lgd, "maturity": maturity}
    numbers = {name: validate.numeric(name, value) for name, value in given.items()}
    for name in "pd", "lgd":
        validate.require(name, numbers[name], ~((numbers[name] < 0) | (numbers[name] > 1)), "from 0 to 1")
    validate.require("maturity", numbers["maturity"], ~(numbers["maturity"] < 0), "at least 0")
    try:
        probability, severity, years = np.broadcast_arrays(*numbers.values())
    except ValueError:
        raise InputError("pd, lgd and maturity must be single numbers, or arrays of one shape") from None

    probability = np.maximum(probability, validate.between("floor", floor, 1e-5, 1))
    correlation = basel_correlation(probability)
    stressed = ndtr((ndtri(probability) + np.sqrt(correlation) * ndtri(BASEL_LEVEL)) / np.sqrt(1 - correlation))
    slope = (0.11852 - 0.05478 * np.log(probability)) ** 2
    capital = severity * (stressed - probability) * (1 + (years.clip(1, 5) - 2.5) * slope) / (1 - 1.5 * slope)
    return capital if capital.ndim else float(capital)
