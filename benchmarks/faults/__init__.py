"""A seeded fault run. From the project's root: python -m benchmarks.faults --help"""
