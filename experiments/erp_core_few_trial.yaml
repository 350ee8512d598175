# EEG2ERP paper: ERP CORE's 14 conditions from few trials, on its split.
data:
  class_path: Combined
  init_args:
    channels: [FP1, F3, F7, FC3, C3, C5, P3, P7, PO7, PO3, O1, Oz, Pz, CPz, FP2, Fz, F4, F8, FC4, FCz, Cz, C4, C6, P4,
               P8, PO8, PO4, O2, HEOG, VEOG]
    detection_channel: Pz
    # The low-pass only keeps the change of rate from aliasing.
    preprocessing: {l_freq: 0.1, h_freq: 100, order: 2, causal: false, sfreq: 256, tmin: -0.2, tmax: 0.797, baseline: [-0.2, 0]}
    datasets:
      ERN:
        class_path: ERPCore
        init_args:
          component: ERN
          kappenman: true
          monitor_delay: true
          preprocessing: {tmin: -0.6, tmax: 0.395, baseline: [-0.4, -0.2]}
      LRP:
        class_path: ERPCore
        init_args:
          component: LRP
          kappenman: true
          monitor_delay: true
          preprocessing: {tmin: -0.8, tmax: 0.195, baseline: [-0.8, -0.6]}
          classes: {right: [212], left: [121]}
      MMN:
        class_path: ERPCore
        init_args:
          component: MMN
          kappenman: true
          monitor_delay: true
      N2pc:
        class_path: ERPCore
        init_args:
          component: N2pc
          kappenman: true
          monitor_delay: true
          classes: {right: [121, 122], left: [211, 212]}
      N170:
        class_path: ERPCore
        init_args:
          component: N170
          kappenman: true
          monitor_delay: true
      N400:
        class_path: ERPCore
        init_args:
          component: N400
          kappenman: true
          monitor_delay: true
      P3:
        class_path: ERPCore
        init_args:
          component: P3
          kappenman: true
          monitor_delay: true
protocol:
  class_path: FewTrial
  init_args:
    validation: ["04", "07", "27", "33"]
    test: ["05", "14", "15", "20", "22", "23", "26", "29"]
    contrasts:
      - {first: ERN/error, second: ERN/correct, window: [0, 0.1], sign: "-", channel: FCz}
      - {first: LRP/left, second: LRP/right, window: [-0.1, 0], sign: "-", channel: FCz}
      - {first: MMN/deviant, second: MMN/standard, window: [0.125, 0.225], sign: "-", channel: FCz}
      - {first: N2pc/left, second: N2pc/right, window: [0.2, 0.275], sign: "-", channel: PO8}
      - {first: N170/face, second: N170/car, window: [0.11, 0.15], sign: "-", channel: PO8}
      - {first: N400/unrelated, second: N400/related, window: [0.3, 0.5], sign: "-", channel: CPz}
      - {first: P3/target, second: P3/nontarget, window: [0.3, 0.6], sign: "+", channel: Pz}
models: [eeg2erp, bayes, average, tanh, dtw, dtw_reverse, template]
