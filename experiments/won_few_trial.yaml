# EEG2ERP paper: the speller of Won et al. from few trials.
data:
  class_path: Won2022
  init_args:
    sessions: [train]
    detection_channel: Cz
    preprocessing: {l_freq: 0.5, h_freq: 100, sfreq: 256, tmin: -0.2, tmax: 0.797, baseline: [-0.2, 0]}
protocol:
  class_path: FewTrial
  init_args:
    # The paper's numbers plus 1. It counted files in an unsorted listing, so its own split cannot be recovered.
    validation: ["13", "30", "34", "41", "44"]
    test: ["03", "17", "20", "23", "25", "26", "27", "31", "32", "33", "49", "55"]
models: [eeg2erp, bayes, average, tanh, dtw, dtw_reverse, template, xdawn]
