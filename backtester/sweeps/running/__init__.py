"""Getting the runs of a sweep done: from its folder, on local processes, or on a cluster."""
