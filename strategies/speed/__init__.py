"""How fast to trade: the horizon over which a trade must earn its cost, and the discount on fading forecasts."""
