# EEG2ERP paper: Wakeman and Henson's three kinds of faces from few trials, as EEG.
data:
  class_path: WakemanHenson
  init_args:
    modality: eeg
    detection_channel: EEG065
    preprocessing:
      {l_freq: 1, h_freq: 80, notch: 50, causal: false, reference: average, sfreq: 200, tmin: -0.1, baseline: [-0.1, 0]}
protocol:
  class_path: FewTrial
  init_args:
    # The paper counts from 0.
    validation: ["13", "16"]
    test: ["01", "05", "07"]
models: [eeg2erp, bayes, average, tanh, dtw, dtw_reverse, template]
