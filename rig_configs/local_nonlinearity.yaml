# A linear chain with a one-sided spring, a van der Pol damper and friction, all in its first storey.
# After the conditionally linearised Monte Carlo filter paper (2009).
name: Three masses, with a nonlinear first storey and the support reaction measured
rate: 100
model:
  type: shear_frame
  storeys:
    - {mass: 10, spring: 3000, damper: 5, bilinear: kb, van_der_pol: mu1, friction: mu2}
    - {mass: 10, spring: 3000, damper: 5}
    - {mass: 10, spring: 3000, damper: 5}
  process_noise: 0.1
parameters:  # only the simulated table reads `truth`
  kb: {range: [375, 900], truth: 750}
  mu1: {range: [32, 60], truth: 40}
  mu2: {range: [4, 7.5], truth: 5}
channels:
  table: {input: base_acceleration, unit: m/s^2, noise: 0, offset: 0}
  reaction: {measures: base_shear, unit: N, noise: 30, offset: 0}
filters:
  ekf: {}
source:
  type: simulation
  duration: 10
  motion:  # ten sines, each under 5 mm, between 5 and 35 rad/s
    type: harmonic
    amplitude: [-0.2667, -0.06114, 0.7825, 0.3739, 0.7891, 0.2653, 0.2654, -2.014, -0.09009, -3.683]
    frequency: [1.4358, 1.7672, 2.0482, 2.2434, 2.3701, 2.7205, 2.9611, 3.3652, 4.3935, 4.5602]
    phase: [48.7, 14.5, 87.3, 86.5, 43.7, 24.9, 65.2, 25.2, 67.5, 88.3]
