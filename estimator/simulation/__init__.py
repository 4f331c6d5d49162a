"""The simulated table: motions, the structure that they shake, and its sensors."""
