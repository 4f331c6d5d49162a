# A steel frame that survives a check with noise, yields in an earthquake, and keeps its damage through a second check.
# Like any real frame, it is not quite its model. docs/guides/yielding.md follows it.
name: A three-storey frame that yields in an earthquake
rate: 200
model:
  type: shear_frame
  storeys:  # from the bottom up: kg, m, N/m, N
    - {mass: 5000, height: 3, spring: k1, yields: {force: Fy1, hardening: alpha, degrading: wear}}
    - {mass: 5000, height: 3, spring: k2, yields: {force: Fy2, hardening: alpha, degrading: wear}}
    - {mass: 4000, height: 3, spring: k3, yields: {force: Fy3, hardening: alpha, degrading: wear}}
  damping: {modal: zeta}
parameters:  # only the simulated table reads `truth`
  k1: {guess: 7.0e+6, sd: 2.5e+6, truth: 6.0e+6}
  k2: {guess: 7.0e+6, sd: 2.5e+6, truth: 5.5e+6}
  k3: {guess: 5.0e+6, sd: 2.0e+6, truth: 4.5e+6}
  Fy1: {guess: 90000, sd: 35000, truth: 70000}
  Fy2: {guess: 90000, sd: 35000, truth: 110000}
  Fy3: {guess: 70000, sd: 30000, truth: 80000}
  alpha: {guess: 0.1, sd: 0.08, truth: 0.06}
  wear: {guess: 0.05, sd: 0.05, truth: 0.08}
  zeta: {guess: 0.03, sd: 0.015, truth: 0.02}
channels:
  table: {input: base_acceleration, unit: g}
  a1: {measures: acceleration, floor: 1, unit: g}
  a2: {measures: acceleration, floor: 2, unit: g}
  a3: {measures: acceleration, floor: 3, unit: g}
source:
  type: simulation
  rest: 3
  motion:  # in the table channel's unit, g
    type: programme
    motions:
      - {type: noise, rms: 0.02, band: [0.5, 15], duration: 25, ramp: 1}
      - {type: earthquake, peak: 0.6, duration: 20, seed: 1}
      - {type: noise, rms: 0.02, band: [0.5, 15], duration: 25, ramp: 1}
  sensors:
    table: {noise: 0.0005}
    a1: {noise: 0.0005}
    a2: {noise: 0.0005}
    a3: {noise: 0.0005}
  flaws: {mass: 0.03, beams: 0.02, slip: 0.02, twist: 0.02, gain: 0.02, lag: 0.0003}
