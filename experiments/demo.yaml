# Simulated error potentials of 6 subjects. It needs no download and takes a minute or two.
data:
  class_path: Simulated
  init_args:
    n_subjects: 6
    n_trials: {correct: 240, error: 120}
    channels: [Fz, FCz, FC1, FC2, C3, Cz, C4, Pz]
    detection_channel: Cz
    preprocessing: {l_freq: 1, h_freq: 10, sfreq: 128}
trainer: {max_epochs: 30}
