# Two storeys in an earthquake, with both accelerations measured.
# After Karthik (2024), who used the El Centro record. A synthetic earthquake stands in for it.
name: Two storeys in an earthquake, from a very poor guess
rate: 50
model:
  type: shear_frame
  storeys:
    - {mass: 1, spring: k1, damper: c1}
    - {mass: 1, spring: k2, damper: c2}
parameters:  # only the simulated table reads `truth`
  k1: {guess: 2, sd: 10, truth: 12}
  k2: {guess: 2, sd: 10, truth: 10}
  c1: {guess: 0.2, sd: 0.5, truth: 0.6}
  c2: {guess: 0.2, sd: 0.5, truth: 0.5}
channels:
  ground: {input: base_acceleration, unit: m/s^2}
  a1: {measures: acceleration, floor: 1, unit: m/s^2}
  a2: {measures: acceleration, floor: 2, unit: m/s^2}
filters:
  ekf: {}
source:
  type: simulation
  duration: 31
  motion: {type: earthquake, peak: 3.13, duration: 31}  # m/s², as strong as El Centro 1940
  # With a copy of that record, in its own unit:
  # motion: {type: recorded, file: el_centro.csv}
  noise_share: 0.05  # of each floor's rms
  offset_share: 0
  sensors:
    ground: {noise: 0}
