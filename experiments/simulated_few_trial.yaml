# Simulated error potentials of 20 people, estimated from few trials. It needs no download.
data:
  class_path: Simulated
  init_args:
    n_subjects: 20
    n_trials: {correct: 80, error: 80}
    variability: {position: 20, orientation: 0.8}
    noise: {gain: 0.4}
    channels: [Fz, Cz, Pz]
    detection_channel: Cz
    preprocessing: {l_freq: 1, h_freq: 25, sfreq: 80, tmin: -0.1, tmax: 0.69}
protocol:
  class_path: FewTrial
  init_args: {n_draws: 50}
models:
  - bayes
  - eeg2erp_small
  - average
  - tanh
  - dtw
  - template
