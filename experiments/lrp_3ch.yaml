# ERP-XTTN paper: left against right responses (ERP CORE LRP), at C3, Cz and C4.
data:
  class_path: ERPCore
  init_args:
    component: LRP
    channels: [C3, Cz, C4]
    detection_channel: C3
models: [erp_xttn, eegnet, xdawn_rg]
