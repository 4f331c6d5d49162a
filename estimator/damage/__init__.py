"""Finds, locates and sizes changes, by comparing the specimen with its own measured baseline.

1. A residual generator turns readings into errors e, and says how each parameter would move them (ψ). It is
   `balance` for a rough model with an accelerometer on every mass, and otherwise `observer`.
2. `baseline` learns what e was while the specimen was healthy, so that a steady model error cancels.
3. `stretches` projects what is left on ψ, over every recent stretch of time, and tests it against the scatter seen.
4. `examination` sizes a change that passes, and rules out the sensors. `detector` accepts it, and raises the events.

docs/methods/trust.md has the method and its measured behaviour.
"""
