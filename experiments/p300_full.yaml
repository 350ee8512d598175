# ERP-XTTN paper: targets against other letters (ERP CORE P3), at all 30 channels.
data:
  class_path: ERPCore
  init_args:
    component: P3
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
