# A Duffing oscillator under strong process noise, seen only through the force on its support.
# After Manohar and Roy (2006).
name: Duffing oscillator with the support reaction measured
rate: 128
model:
  type: shear_frame
  storeys:
    - {mass: 1, spring: 157.9137, damper: 1.00531, cubic: alpha}
  process_noise: 1
  initial: {displacement: 0.02, velocity: 0.2}
parameters:  # only the simulated table reads `truth`
  alpha: {range: [1.263e5, 2.527e5], truth: 1.5791e5}
channels:
  force: {input: force, floor: 1, unit: N, noise: 0, offset: 0}
  reaction: {measures: base_shear, unit: N, noise: 2.2992, offset: 0}
filters:
  ekf: {}
source:
  type: simulation
  duration: 3.125  # 400 samples
  motion: {type: harmonic, amplitude: 10, frequency: 1.6, phase: 90}  # N, at 0.8 of the natural frequency
