"""When things happen: rebalancing schedules, and recurring deposits and withdrawals."""
