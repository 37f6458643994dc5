"""Brokers' and funds' exports: what is held, and what was traded."""
