# A hysteretic oscillator. The shape of its loop is unknown, and its hysteretic displacement r1 is never measured.
# After Ghosh, Roy and Manohar (2007).
name: Bouc-Wen oscillator
rate: 100
model:
  type: shear_frame
  storeys:
    - mass: 1
      spring: 1.75
      damper: 0.04
      bouc_wen: {stiffness: 5.25, A: A, beta: beta, gamma: gamma, n: 2, process_noise: 0.02}
  process_noise: 0.02
parameters:  # only the simulated table reads `truth`
  A: {guess: 0.7, sd: 0.3, truth: 1}
  beta: {guess: 0.3, sd: 0.2, truth: 0.5}
  gamma: {guess: 0.3, sd: 0.2, truth: 0.5}
channels:
  force: {input: force, floor: 1, unit: N, noise: 0, offset: 0}
  x: {measures: displacement, floor: 1, unit: m, noise: 0.008, offset: 0}
  v: {measures: velocity, floor: 1, unit: m/s, noise: 0.025, offset: 0}
filters:
  ekf: {}
source:
  type: simulation
  duration: 25
  motion: {type: harmonic, amplitude: 4, frequency: 0.4774648, phase: 90}  # 4·cos(3·t) N
