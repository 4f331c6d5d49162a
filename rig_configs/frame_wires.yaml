# The aluminium frame with wires that pull in one direction only, so its first storey is bilinear.
# After the conditionally linearised Monte Carlo filter paper (2009).
name: Aluminium frame with diagonal wires in the first storey
rate: 500
model:
  type: shear_frame
  storeys:
    - {mass: 1.8685, spring: 2923.7, damper: c1, bilinear: kw}
    - {mass: 1.8685, spring: 2923.7, damper: 0.65}
    - {mass: 1.7058, spring: 2923.7, damper: 0.65}
  process_noise: 0.005
parameters:  # only the simulated table reads `truth`
  kw: {range: [8000, 28000], truth: 13511}
  c1: {range: [0.75, 3.0], truth: 1.89}
channels:
  table: {input: base_acceleration, unit: m/s^2, noise: 0.002, offset: 0}
  v1: {measures: velocity, floor: 1, unit: m/s, noise: 6e-4, offset: 0}
  v3: {measures: velocity, floor: 3, unit: m/s, noise: 6e-4, offset: 0}
filters:
  ekf: {}
source:
  type: simulation
  duration: 10
  motion: {type: harmonic, amplitude: 0.5, frequency: 2.6, ramp: 1}  # m/s², a little below the first mode
