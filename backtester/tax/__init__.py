"""Tax on gains and dividends: the rules, the lots, and the account that keeps both."""
