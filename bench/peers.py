"""The other side of each comparison: other libraries, and plain NumPy where there is none."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr


def hmmlearn_smooth(log_densities, transition, initial):
    from hmmlearn import _hmmc

    largest = log_densities.max(axis=1, keepdims=True)
    densities = np.exp(log_densities - largest)
    log_likelihood, filtered, scaling = _hmmc.forward_scaling(initial, transition, densities)
    backward = _hmmc.backward_scaling(initial, transition, densities, scaling)
    smoothed = filtered * backward / scaling[:, None]
    counts = _hmmc.compute_scaling_xi_sum(filtered, transition, backward, densities)
    return log_likelihood + largest.sum(), filtered, smoothed, counts


def statsmodels_smooth(log_densities, transition, initial):
    """It applies the transition to `initial` twice before the first date, so `initial` should be stationary."""
    from statsmodels.tsa.regime_switching import markov_switching as switching

    moves = np.ascontiguousarray(transition.T[:, :, None])
    densities = np.repeat(log_densities.T[:, None], len(initial), axis=1)
    filtered, _, likelihoods, _, predicted, joint = switching.cy_hamilton_filter_log(initial, moves, densities, 1)
    pairs, smoothed = switching.cy_kim_smoother_log(moves, predicted, joint)
    return likelihoods.sum(), filtered.T, smoothed.T, pairs[..., 1:].sum(axis=2).T


def hmmlearn_em(y, start, iterations):
    from hmmlearn.hmm import GaussianHMM

    model = GaussianHMM(
        len(start.initial),
        "full",
        covars_prior=0,
        n_iter=iterations,
        tol=-np.inf,
        init_params="",
        implementation="scaling",
    )
    model.startprob_, model.transmat_ = start.initial, start.transition
    model.means_, model.covars_ = start.coefficients[..., 0], start.covariances
    return model.fit(y)


def merton_batch(frame):
    import merton

    return merton.batch_fit(frame, method="jmr_iterative", dispatch="sequential")


def numpy_enumeration(model, scenario, threshold):
    """All paths as arrays, extended a period at a time, so that paths with the same beginning share their sums."""
    linear, firms = model.linearise(scenario), model.firms
    own = np.column_stack([np.arange(firms), firms + np.arange(firms), np.full(firms, 2 * firms)])
    equity, debt = linear.loadings[:, :firms], linear.loadings[:, firms:]
    weights = np.stack([equity, debt, debt[::-1].cumsum(axis=0)[::-1]], axis=2)
    means = np.einsum("tij,sijl,tl->its", weights, model.coefficients[:, own], scenario.exog)
    variances = np.einsum("tij,sijk,tik->its", weights, model.covariances[:, own[:, :, None], own[:, None]], weights)
    mean, variance, chance = means[:, 0], variances[:, 0], scenario.regime_probabilities
    for t in range(1, scenario.horizon):
        mean = (means[:, t, :, None] + mean[:, None]).reshape(firms, -1)
        variance = (variances[:, t, :, None] + variance[:, None]).reshape(firms, -1)
        chance = (model.transition.T[:, :, None] * chance.reshape(len(model.transition), -1)).ravel()
    gap = np.log(threshold) - linear.constant - weights[0, :, 2] * scenario.log_rate
    # Not BLAS, whose threads go on spinning afterwards and would take a core from whatever is timed next.
    return np.einsum("ip,p->i", ndtr((gap[:, None] - mean) / np.sqrt(variance)), chance)


def numpy_gibbs(y, prior, draws, rng):
    """Two regimes with constant means and the same conjugate prior. Returns each draw's covariances, calm first."""
    dates, series = y.shape
    path, kept = (np.abs(y - y.mean(axis=0)).sum(axis=1) > np.abs(y - y.mean(axis=0)).sum(axis=1).mean()) * 1, []
    centre, weight = prior.coefficients[:, 0], prior.observations
    for _ in range(draws):
        log_densities, covariances = np.empty((dates, 2)), np.empty((2, series, series))
        for s in range(2):
            own = y[path == s]
            count = weight + len(own)
            mean = (weight * centre + own.sum(axis=0)) / count
            scatter = (
                weight * (prior.covariance + np.outer(centre, centre)) + own.T @ own - count * np.outer(mean, mean)
            )
            normals = rng.standard_normal((round(count) + series - 1, series)) @ np.linalg.inv(
                np.linalg.cholesky(scatter)
            )
            covariances[s] = np.linalg.inv(normals.T @ normals)
            root = np.linalg.cholesky(covariances[s])
            residuals = np.linalg.solve(root, (y - mean - root @ rng.standard_normal(series) / np.sqrt(count)).T)
            log_densities[:, s] = -0.5 * (residuals**2).sum(axis=0) - np.log(np.diag(root)).sum()
        counts = np.bincount(2 * path[:-1] + path[1:], minlength=4).reshape(2, 2) + np.where(
            np.eye(2), prior.stay, prior.leave
        )
        transition = np.array([rng.dirichlet(row + 1) for row in counts])
        filtered, predicted = (
            np.exp(log_densities - log_densities.max(axis=1, keepdims=True)),
            rng.dirichlet(1.5 + np.eye(2)[path[0]]),
        )
        for t in range(dates):
            filtered[t] *= predicted
            filtered[t] /= filtered[t].sum()
            predicted = filtered[t] @ transition
        uniforms = rng.random(dates)
        for t in range(dates - 1, -1, -1):
            chances = filtered[t] * (transition[:, path[t + 1]] if t < dates - 1 else 1)
            path[t] = uniforms[t] * chances.sum() > chances[0]
        kept.append(covariances[np.argsort(np.einsum("sii->s", covariances))])
    return np.array(kept)


def merton_volatility(equity, debt, rate, method):
    from merton.calibration import duan_mle, vassalou_xing

    if method == "iterative":
        return vassalou_xing(equity=equity, debt=debt, rf=rate, T=1.0).asset_vol
    return duan_mle(equity_series=equity, debt=debt, rf=rate, T=1.0, survivor_bias_correction=False).asset_vol


def firm_years(year=2015):
    """A year of daily market values and the liabilities at its end, by firm: real ones if they are there."""
    data = Path(__file__).parent.parent.parent / "shared/data"
    if not data.is_dir():
        rng = np.random.default_rng(0)
        return 100 * np.exp(rng.normal(0, 0.02, (300, 252)).cumsum(axis=1)), rng.uniform(20, 600, 300)
    equity = pd.read_csv(data / "daily_equity.csv.gz", index_col="date", parse_dates=True).loc[str(year)].dropna(axis=1)
    debt = pd.read_csv(data / "universe.csv").query(f"date < '{year + 1}'").groupby("firm")["liabilities"].last()
    return np.ascontiguousarray(equity.T), debt[equity.columns].to_numpy()
