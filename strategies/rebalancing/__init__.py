"""One run of an optimizing strategy. `rebalancer` leads; `pace` and what it uses decide how fast to trade."""
