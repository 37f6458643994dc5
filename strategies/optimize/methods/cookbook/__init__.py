"""Conic and mixed-integer models, after the MOSEK Portfolio Optimization Cookbook."""
