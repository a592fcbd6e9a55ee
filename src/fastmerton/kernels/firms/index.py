"""The market's returns by date. Each date's sums use nothing later, so they never have to be made again."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..support.jit import kernel
from .steps import PRIOR_EQUITY_VOLATILITY, PRIOR_WEIGHT
from .windows import Values

_CLIP = 5.0  # standard deviations: one firm's jump must not make a date stressed


class Index(NamedTuple):
    """Sums by period of z, a firm's log return over the standard deviation that its earlier returns had."""

    firms: Array
    total: Array
    squares: Array


@kernel
def sum_index(values: Values, year: int, index: Index) -> None:
    """Add these firms to the sums. An unchanged price is no return, because vendors pad dead firms with them."""
    for i in range(len(values.begin)):
        weight, squares = PRIOR_WEIGHT, PRIOR_WEIGHT * PRIOR_EQUITY_VOLATILITY**2 / year
        for row in range(values.begin[i] + 1, values.end[i]):
            before, now, t = values.equity[row - 1], values.equity[row], values.period[row]
            if not (before > 0.0 and now > 0.0 and now != before and values.period[row - 1] == t - 1):
                continue
            change = np.log(now / before)
            variance = squares / weight
            z = min(max(change / np.sqrt(variance), -_CLIP), _CLIP)
            index.firms[t] += 1.0
            index.total[t] += z
            index.squares[t] += z * z
            squares += min(change * change, _CLIP * _CLIP * variance)
            weight += 1.0
