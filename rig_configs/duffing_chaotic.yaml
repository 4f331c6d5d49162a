# A Duffing oscillator driven into chaos. It also shows how to write a model as equations.
# After Ghosh, Roy and Manohar (2007).
name: Duffing oscillator in the chaotic regime, written as equations
rate: 100
model:
  type: equations
  states:
    x: v
    v: force - c*v - k*x - alpha*x**3
  process_noise: {v: 0.001}
  initial: {x: 0.01, v: 0.01}
parameters:  # only the simulated table reads `truth`
  k: {guess: 30, sd: 10, truth: 39.4784}
  c: {guess: 1, sd: 0.6, truth: 1.5708}
  alpha: {guess: 30, sd: 10, truth: 39.4784}
channels:
  force: {input: force, noise: 0, offset: 0}
  x: {measures: x, noise: 0.025, offset: 0}
filters:
  ekf: {}
source:
  type: simulation
  duration: 25
  motion: {type: harmonic, amplitude: 1658.094, frequency: 1, phase: 90}  # 1658.094·cos(2π·t)
