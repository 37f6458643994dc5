"""What moves money: the ledger, and the pending orders, flows and delistings that lead to its entries."""
