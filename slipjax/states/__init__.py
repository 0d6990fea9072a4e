"""Inputs, named states, ensembles and state files."""
