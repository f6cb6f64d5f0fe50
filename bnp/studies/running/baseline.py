"""scikit-learn's KMeans, as a yardstick."""

import time
import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from bnp.studies.task import Dataset, Record, Settings, Task


def run_baseline(dataset: Dataset, task: Task, options: Settings) -> Record:
    """Fit, drop the dearest points that the budget affords, and cost the rest at their means."""
    X, ones = dataset.X, np.ones(len(dataset.X))
    if X.dtype.kind == "i":  # too large for floats until they are centred
        X = (X - (X.min(axis=0) // 2 + X.max(axis=0) // 2)).astype(float)
    weights = ones if dataset.weights is None else dataset.weights
    model = KMeans(
        min(task.n_clusters, np.count_nonzero(weights)),
        n_init=options["n_init"],
        random_state=options["seed"],
    )
    with threadpool_limits(options["threads"]), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct points than K
        began = time.perf_counter()
        labels = model.fit(X, sample_weight=dataset.weights).labels_.copy()
        seconds = time.perf_counter() - began

    costs = weights * np.square(X - model.cluster_centers_[labels]).sum(axis=1)
    prices = ones if dataset.outlier_costs is None else dataset.outlier_costs
    order = np.argsort(-np.divide(costs, prices, out=ones * np.inf, where=prices > 0))
    order = order[prices[order] <= task.n_outliers]
    labels[order[np.cumsum(prices[order]) <= task.n_outliers]] = -1

    objective = 0.0
    for label in np.unique(labels[(labels >= 0) & (weights > 0)]):
        members = (labels == label) & (weights > 0)
        offsets = X[members] - X[members][0]  # so that far-off data keeps its digits
        offsets -= np.average(offsets, axis=0, weights=weights[members])
        objective += float(weights[members] @ np.square(offsets).sum(axis=1))
    return {
        "result": {"status": "feasible", "objective": objective, "labels": labels},
        "stats": {"seconds": seconds, "history": [(seconds, objective, None)]},
    }
