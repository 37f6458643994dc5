"""Integer rules and fixed fees without SCIP: relax, decide asset by asset, then swap."""
