# One storey in an earthquake, with its acceleration measured.
# After Karthik (2024), who used the El Centro record. A synthetic earthquake stands in for it.
name: One storey in an earthquake
rate: 50
model:
  type: shear_frame
  storeys:
    - {mass: 1, spring: k, damper: c}
parameters:  # only the simulated table reads `truth`
  k: {guess: 5, sd: 3, truth: 9}
  c: {guess: 0.2, sd: 0.2, truth: 0.3}
channels:
  ground: {input: base_acceleration, unit: m/s^2}
  a1: {measures: acceleration, floor: 1, unit: m/s^2}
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
