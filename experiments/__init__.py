"""Measurements of jaxlgm. Each writes its results under experiments/out/."""
