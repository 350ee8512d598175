# A simulated P300 in 6 people: how to describe an ERP of your own.
data:
  class_path: Simulated
  init_args:
    n_subjects: 6
    n_trials: {standard: 240, target: 60}
    components:
      - {condition: standard, centre: [0, -75, 20], latency: [0.12], width: [0.1], amplitude: [-20], orientation: [0, -1, 0]}
      - {condition: target, centre: [0, -75, 20], latency: [0.12], width: [0.1], amplitude: [-20], orientation: [0, -1, 0]}
      - {condition: target, centre: [0, -55, 50], latency: [0.38], width: [0.4], amplitude: [40], orientation: [0, -0.5, 1]}
    variability: {peaks: 0.3, shift: 0.08}
    noise: {gain: 0.8}
    channels: [Fz, Cz, P3, Pz, P4, Oz]
    preprocessing: {l_freq: 0.5, h_freq: 15, sfreq: 128}
models: [xdawn_rg, slda]
