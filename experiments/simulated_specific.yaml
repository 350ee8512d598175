# Simulated-subjects paper: each simulated person on their own, in 10 folds. The paper repeats that 10 times.
data:
  class_path: Simulated
  init_args:
    channels: [FC1, FC2, C3, Cz, C4, CP1, CP2, Pz]
    preprocessing: {tmin: -0.2, tmax: 0.6}
protocol:
  class_path: WithinSubject
  init_args: {n_folds: 10}
models: [svm_tuned]
