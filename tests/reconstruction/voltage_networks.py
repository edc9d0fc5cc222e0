"""Pikovsky's random networks in the voltage form."""

from scipy.special import expit

from tests.reconstruction.rate_networks import chaotic


def frozen(record):
    """The nodes whose rates hardly move. Their voltages still do, but tell nothing of their links."""
    return expit(record.values + record.rho).std(axis=0) < 0.01


def wholly_chaotic(duration=1250):
    """The first network of seeds 0, 1, ... whose chaos takes in every node."""
    runs = (chaotic(duration=duration, regime="voltage", skip=skip) for skip in range(10))
    return next(run for run in runs if not frozen(run).any())
