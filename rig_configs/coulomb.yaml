# An oscillator damped by dry friction alone, seen only through the force on its support.
# After Manohar and Roy (2006), with 2 N of friction: the paper's 0.05 N is too faint to identify under this noise.
name: Oscillator with Coulomb friction
rate: 320
model:
  type: shear_frame
  storeys:
    - {mass: 1, spring: 157.9137, friction: mu}
  process_noise: 1
  initial: {displacement: 0.02, velocity: 0.2}
parameters:  # only the simulated table reads `truth`
  mu: {range: [0.8, 4], truth: 2}
channels:
  force: {input: force, floor: 1, unit: N, noise: 0, offset: 0}
  reaction: {measures: base_shear, unit: N, noise: 3.679, offset: 0}
filters:
  ekf: {}
source:
  type: simulation
  duration: 3.125  # 1000 samples
  motion: {type: harmonic, amplitude: 10, frequency: 1.6, phase: 90}  # N, at 0.8 of the natural frequency
