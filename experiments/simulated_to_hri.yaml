# Simulated-subjects paper: train on 15 simulated people, score the real ones of HRI.
data:
  class_path: HRI
  init_args:
    channels: [FC1, FC2, C3, Cz, C4, CP1, CP2, Pz]
    # Simulated amplitudes are not microvolts, so each person is scaled by their own unlabelled trials.
    preprocessing:
      l_freq: 1
      h_freq: 20
      causal: false
      reference: average
      sfreq: 250
      tmin: -0.2
      tmax: 0.6
      align: zscore
protocol:
  class_path: Transfer
  init_args:
    train_on:
      class_path: Simulated
      init_args: {n_subjects: 15, seed: 1, channels: [FC1, FC2, C3, Cz, C4, CP1, CP2, Pz]}
models: [svm_tuned]
