# ERP-XTTN paper: deviant against standard tones (ERP CORE MMN), at Fz, Cz and Pz.
data:
  class_path: ERPCore
  init_args:
    component: MMN
    channels: [Fz, Cz, Pz]
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
