"""The algorithm of Campi et al. (2013) as the paper states it, in plain NumPy."""

import numpy as np
from scipy.ndimage import gaussian_filter1d


def paper_nlcca(raws, n_pca=30, max_lag=0.75, lag_step=0.1, window=10.0, n_rounds=5):
    """Give each recording's pattern, and the lag of each window in seconds."""
    sfreq = raws[0].info["sfreq"]
    (first, to_first), (second, to_second) = (_products(raw, n_pca) for raw in raws)
    n_times, size = first.shape[1], round(window * sfreq)
    n_steps = int(max_lag / lag_step)
    shifts = np.round(np.arange(-n_steps, n_steps + 1) * lag_step * sfreq).astype(int)
    chosen = np.full(n_times // size, n_steps)
    w1, w2 = np.random.default_rng(0).standard_normal((2, n_pca))
    times = np.arange(len(chosen) * size)
    for _ in range(n_rounds):
        partner = (times + np.repeat(shifts[chosen], size)) % n_times
        cross = first[:, times] @ second[:, partner].T
        for _ in range(100):  # eqs. 7 to 9
            w1 = (cross @ np.kron(w2, w2)).reshape(n_pca, n_pca) @ w1
            w1 /= np.linalg.norm(w1)
            w2 = (np.kron(w1, w1) @ cross).reshape(n_pca, n_pca) @ w2
            w2 /= np.linalg.norm(w2)
        e1, e2 = np.kron(w1, w1) @ first, np.kron(w2, w2) @ second
        options = np.arange(len(shifts))
        for k, own in enumerate(times.reshape(-1, size)):
            fits = [
                np.corrcoef(e1[own], e2[(own + s) % n_times])[0, 1]
                for s in shifts[options]
            ]
            chosen[k] = options[np.argmax(fits)]
            options = np.arange(max(chosen[k] - 2, 0), min(chosen[k] + 3, len(shifts)))
    return [to_first @ w1, to_second @ w2], shifts[chosen] / sfreq


def _products(raw, n_pca):
    """Give the smoothed products of all pairs of white principal components."""
    data = raw.get_data()
    data -= data.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(data @ data.T / data.shape[1])
    values, vectors = values[-n_pca:], vectors[:, -n_pca:]
    white = (vectors / np.sqrt(values)).T @ data
    products = (white[:, None] * white).reshape(n_pca**2, -1)
    products = gaussian_filter1d(products, 0.1 * raw.info["sfreq"])
    return products - products.mean(axis=1, keepdims=True), vectors * np.sqrt(values)
