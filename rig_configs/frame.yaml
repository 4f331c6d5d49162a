# A three-storey aluminium frame with an accelerometer on the table and on every floor.
# Nothing here is tuned: the masses are weighed, the rest is guessed, and offsets and noise are found from the readings.
name: Three-storey aluminium frame
rate: 1000
model:
  type: shear_frame
  storeys:  # from the bottom up: kg, N/m, N·s/m
    - {mass: 1.8685, spring: k1, damper: c1}
    - {mass: 1.8685, spring: k2, damper: c2}
    - {mass: 1.7058, spring: k3, damper: c3}
parameters:  # only the simulated table reads `truth`
  k1: {guess: 3500, sd: 1000, truth: 2923.7}
  k2: {guess: 3500, sd: 1000, truth: 2923.7}
  k3: {guess: 3500, sd: 1000, truth: 2923.7}
  c1: {guess: 0.5, sd: 0.3, truth: 0.65}
  c2: {guess: 0.5, sd: 0.3, truth: 0.65}
  c3: {guess: 0.5, sd: 0.3, truth: 0.65}
channels:
  table: {input: base_acceleration, unit: g}
  a1: {measures: acceleration, floor: 1, unit: g}
  a2: {measures: acceleration, floor: 2, unit: g}
  a3: {measures: acceleration, floor: 3, unit: g}
