"""From the runs of a sweep to a recommendation: intervals, means over offsets, and scenarios."""
