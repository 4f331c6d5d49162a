# A linear building with a random force on every floor. Its modes are 0.395, 0.980 and 1.504 Hz.
# After Ghosh, Roy and Manohar (2007), whose masses count from the top.
name: Three-storey building under floor forces, sampled at 10 Hz
rate: 10
model:
  type: shear_frame
  storeys:
    - {mass: 300, spring: k1, damper: c1}
    - {mass: 200, spring: k2, damper: c2}
    - {mass: 100, spring: k3, damper: c3}
  process_noise: 1e-5
parameters:  # only the simulated table reads `truth`
  k1: {guess: 4000, sd: 1500, truth: 5000}
  k2: {guess: 4000, sd: 1500, truth: 5000}
  k3: {guess: 4000, sd: 1500, truth: 5000}
  c1: {guess: 150, sd: 80, truth: 250}
  c2: {guess: 150, sd: 80, truth: 200}
  c3: {guess: 150, sd: 80, truth: 200}
channels:
  f1: {input: force, floor: 1, unit: N, noise: 0, offset: 0}
  f2: {input: force, floor: 2, unit: N, noise: 0, offset: 0}
  f3: {input: force, floor: 3, unit: N, noise: 0, offset: 0}
  x1: {measures: displacement, floor: 1, unit: m, noise: 1e-4, offset: 0}
  x2: {measures: displacement, floor: 2, unit: m, noise: 1e-4, offset: 0}
  x3: {measures: displacement, floor: 3, unit: m, noise: 1e-4, offset: 0}
filters:
  ekf: {}
source:
  type: simulation
  duration: 200
  motion: {type: noise, rms: 5, band: [0.05, 1.5], ramp: 0}  # N; each floor gets its own draw
