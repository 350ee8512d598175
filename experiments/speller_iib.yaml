# Cascade paper: the P300 speller of BCI Competition II, set IIb, on its own split.
data:
  class_path: SpellerIIb
  init_args:
    preprocessing: {l_freq: null, h_freq: null, detrend: true, epoch_h_freq: 30, sfreq: 120, tmax: 0.79}
protocol:
  class_path: FixedSplit
  init_args: {by: session, test: [12]}
models:
  - xdawn_eegnet
  - {name: plain_eegnet, class_path: xdawn_eegnet, init_args: {n_filters: 0}}
  - deep_convnet
  - shallow_convnet
  - bn3
  - st_capsnet
  - cnn_rg_minmax
  - dcpm
  - swfp
  - ensemble_svm
