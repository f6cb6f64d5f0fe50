"""scikit-learn estimators."""

from bnp.estimators.clusterers import PartialKMeans, PartialKMedoids

__all__ = ["PartialKMeans", "PartialKMedoids"]
