# Cascade paper: three classes in an image stream at 20 Hz, within subjects.
data:
  class_path: RSVP
  init_args:
    rate: 20
    preprocessing: {l_freq: 0.1, h_freq: 100, detrend: true, epoch_h_freq: 30, sfreq: 250, tmax: 0.996}
protocol:
  class_path: WithinSubject
  init_args: {n_folds: 3, group: sequence}
models:
  - {name: xdawn_eegnet, init_args: {n_filters: 4, mixup: 0.4}}
  - {name: plain_eegnet, class_path: xdawn_eegnet, init_args: {n_filters: 0, mixup: 0.4}}
  - {name: deep_convnet, init_args: {mixup: 0.4}}
  - {name: shallow_convnet, init_args: {mixup: 0.4}}
  - dcpm
