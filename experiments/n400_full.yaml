# ERP-XTTN paper: unrelated against related words (ERP CORE N400), at all 30 channels.
data:
  class_path: ERPCore
  init_args:
    component: N400
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
