"""The solution methods. Importing a module registers its method by name."""

from strategies.optimize.methods import active_set, admm, conic, interior, mip, qp, sdp

__all__ = ["active_set", "admm", "conic", "interior", "mip", "qp", "sdp"]
