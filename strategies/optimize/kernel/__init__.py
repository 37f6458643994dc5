"""The compiled active-set method. `layout` states the problem that it solves."""
