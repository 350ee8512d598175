# Simulated-subjects paper: leave one of 10 simulated people out.
data:
  class_path: Simulated
  init_args:
    channels: [FC1, FC2, C3, Cz, C4, CP1, CP2, Pz]
    preprocessing: {tmin: -0.2, tmax: 0.6}
models: [svm_tuned]
