"""The semidefinite relaxation of Braun (2001)."""
