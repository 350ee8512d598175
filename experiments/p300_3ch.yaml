# ERP-XTTN paper: targets against other letters (ERP CORE P3), at Fz, Cz and Pz.
data:
  class_path: ERPCore
  init_args:
    component: P3
    channels: [Fz, Cz, Pz]
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
