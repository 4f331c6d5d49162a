name: Two storeys, as release 7fc492e ran them
rate: 200
model:
  type: shear_frame
  storeys:
    - {mass: 2.0, spring: k1, damper: c1}
    - {mass: 1.5, spring: k2, damper: c2}
parameters:
  k1: {guess: 3500, sd: 1000, truth: 3000}
  k2: {guess: 2000, sd: 800, truth: 2400}
  c1: {guess: 1.0, sd: 0.6, truth: 1.5}
  c2: {guess: 1.0, sd: 0.6, truth: 1.2}
channels:
  table: {input: base_acceleration, unit: g}
  a1: {measures: acceleration, floor: 1, unit: g}
  a2: {measures: acceleration, floor: 2, unit: g}
source:
  type: simulation
  duration: 6
  rest: 1
  motion: {type: noise, rms: 0.05, band: [0.5, 15], ramp: 0.5}
