# ERP-XTTN paper: faces against cars (ERP CORE N170), at P7, Oz and P8.
data:
  class_path: ERPCore
  init_args:
    component: N170
    channels: [P7, Oz, P8]
    detection_channel: P7
models: [erp_xttn, eegnet, xdawn_rg]
