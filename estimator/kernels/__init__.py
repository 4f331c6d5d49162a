"""The per-sample algorithms, as numba functions.

These modules are not imported from here. `estimator.compiler.cache.load` copies them beside a generated `model.py`,
which `model.pyi` describes, and imports them there.
"""
