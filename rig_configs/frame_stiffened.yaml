# The aluminium frame after its first storey was stiffened; the other storeys are known.
# After the conditionally linearised Monte Carlo filter paper (2009).
name: Aluminium frame with extra columns and mass in the first storey
rate: 500
model:
  type: shear_frame
  storeys:
    - {mass: 2.3795, spring: k1, damper: c1}
    - {mass: 1.8685, spring: 2923.7, damper: 0.65}
    - {mass: 1.7058, spring: 2923.7, damper: 0.65}
  process_noise: 0.005
parameters:  # only the simulated table reads `truth`
  k1: {range: [3000, 8000], truth: 4289.98}
  c1: {range: [0.75, 2.5], truth: 1.54}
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
