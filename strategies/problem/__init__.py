"""One rebalancing decision as plain data. It knows no solver: estimators and constraints fill it, methods read it."""
