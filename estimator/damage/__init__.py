"""Finds, locates and sizes changes, by comparing the specimen with its own measured baseline.

1. A residual generator turns readings into errors e, and says how each parameter would move them (ψ). It is
   `balance` where every mass has an accelerometer, and `observer` for any other model or sensors.
2. `baseline` learns what e was while the specimen was healthy, so that a steady model error cancels.
3. `window` projects what is left on ψ, over every recent stretch of time, and tests it against the scatter seen.
4. `monitor` rules out sensor faults, moves the filter's parameters, and raises the events.

docs/methods/trust.md has the method and its measured behaviour.
"""
