"""Benchmarks that drive the built programs from the outside."""
