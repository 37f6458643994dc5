"""The report of a sweep: `comparison` puts together its findings, standings and charts."""
