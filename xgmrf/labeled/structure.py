"""Where `xgmrf.covariance` lived in release 0.1, and where its pickles look for it."""

from xgmrf.verbs.structure import covariance

__all__ = ["covariance"]
