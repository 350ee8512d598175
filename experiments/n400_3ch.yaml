# ERP-XTTN paper: unrelated against related words (ERP CORE N400), at Cz, CPz and Pz.
data:
  class_path: ERPCore
  init_args:
    component: N400
    channels: [Cz, CPz, Pz]
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
