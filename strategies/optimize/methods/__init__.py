"""The solution methods. Importing a module registers its method by name."""

from strategies.optimize.methods import active_set
from strategies.optimize.methods.braun import sdp
from strategies.optimize.methods.chen import admm, qp
from strategies.optimize.methods.cookbook import conic, mip
from strategies.optimize.methods.potaptchik import interior

__all__ = ["active_set", "admm", "conic", "interior", "mip", "qp", "sdp"]
