"""`fit_costs`."""


class CostFit:
    """The outcome of `fit_costs`."""


def fit_costs() -> CostFit:
    """Fit a cost model to fills."""
    return CostFit()
