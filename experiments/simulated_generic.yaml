# Simulated-subjects paper: train on 15 simulated people, score 10 other simulated people.
data:
  class_path: Simulated
  init_args:
    channels: [FC1, FC2, C3, Cz, C4, CP1, CP2, Pz]
    preprocessing: {tmin: -0.2, tmax: 0.6}
protocol:
  class_path: Transfer
  init_args:
    train_on:
      class_path: Simulated
      init_args: {n_subjects: 15, seed: 1, channels: [FC1, FC2, C3, Cz, C4, CP1, CP2, Pz]}
models: [svm_tuned]
