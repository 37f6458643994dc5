"""Cost models, and the curves that the optimizer and the ledger both evaluate."""
