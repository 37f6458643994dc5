"""The market as one run sees it: returns, who is open, and what cash earns."""
