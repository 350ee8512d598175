# ERP-XTTN paper: deviant against standard tones (ERP CORE MMN), at all 30 channels.
data:
  class_path: ERPCore
  init_args:
    component: MMN
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
