"""What the tests share. Nothing here imports the solvers' own models."""
