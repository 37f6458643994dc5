"""The solution methods. Importing a module registers its method by name."""

from strategies.optimize.methods import active_set, mip, tail
from strategies.optimize.methods.braun import sdp
from strategies.optimize.methods.chen import admm, qp
from strategies.optimize.methods.cookbook import conic
from strategies.optimize.methods.heuristic import method as heuristic
from strategies.optimize.methods.potaptchik import interior

__all__ = ["active_set", "admm", "conic", "heuristic", "interior", "mip", "qp", "sdp", "tail"]
