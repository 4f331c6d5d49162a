"""Follows a specimen through yielding, from each storey's measured loops of shear against drift. No fit is needed.

1. `loops` turns readings into each storey's shear and drift.
2. `slips` finds the half cycles that leave a storey deformed at zero shear.
3. `backbone` fits a yielding law to those loops, and with it restores the slow drift that integration loses.
4. `loss` compares each storey's stiffness in the gentle motion before and after.
5. `episode` does all that for one spell of strong motion, and `monitor` keeps the record of a whole run.

docs/methods/yielding.md has the method and its measured accuracy.
"""
