# Published means over subjects, by experiment and model.

# Wyman and Hirshfield (2026), arXiv:2606.02939v1.
bnci_3ch:
  erp_xttn: {auroc: 0.7764, balanced_accuracy: 0.6986}
  eegnet: {auroc: 0.7998, balanced_accuracy: 0.7123}
  xdawn_rg: {auroc: 0.7854, balanced_accuracy: 0.6366}
bnci_full:
  erp_xttn: {auroc: 0.7983, balanced_accuracy: 0.7222}
  eegnet: {auroc: 0.8439, balanced_accuracy: 0.7573}
  xdawn_rg: {auroc: 0.8205, balanced_accuracy: 0.6932}
hri_3ch:
  erp_xttn: {auroc: 0.8417, balanced_accuracy: 0.7603}
  eegnet: {auroc: 0.8545, balanced_accuracy: 0.7710}
  xdawn_rg: {auroc: 0.8367, balanced_accuracy: 0.7486}
hri_full:
  erp_xttn: {auroc: 0.8390, balanced_accuracy: 0.7466}
  eegnet: {auroc: 0.8729, balanced_accuracy: 0.7774}
  xdawn_rg: {auroc: 0.8690, balanced_accuracy: 0.7882}
ern_3ch:
  erp_xttn: {auroc: 0.8372, balanced_accuracy: 0.7510}
  eegnet: {auroc: 0.8663, balanced_accuracy: 0.7700}
  xdawn_rg: {auroc: 0.7933, balanced_accuracy: 0.5683}
ern_full:
  erp_xttn: {auroc: 0.9232, balanced_accuracy: 0.8447}
  eegnet: {auroc: 0.9513, balanced_accuracy: 0.8616}
  xdawn_rg: {auroc: 0.9280, balanced_accuracy: 0.7557}
lrp_3ch:
  erp_xttn: {auroc: 0.7854, balanced_accuracy: 0.7020}
  eegnet: {auroc: 0.7918, balanced_accuracy: 0.7068}
  xdawn_rg: {auroc: 0.7964, balanced_accuracy: 0.7163}
lrp_full:
  erp_xttn: {auroc: 0.8503, balanced_accuracy: 0.7623}
  eegnet: {auroc: 0.8757, balanced_accuracy: 0.7802}
  xdawn_rg: {auroc: 0.8544, balanced_accuracy: 0.7708}
mmn_3ch:
  erp_xttn: {auroc: 0.5856, balanced_accuracy: 0.5637}
  eegnet: {auroc: 0.5902, balanced_accuracy: 0.5616}
  xdawn_rg: {auroc: 0.5941, balanced_accuracy: 0.5001}
mmn_full:
  erp_xttn: {auroc: 0.6112, balanced_accuracy: 0.5782}
  eegnet: {auroc: 0.6143, balanced_accuracy: 0.5807}
  xdawn_rg: {auroc: 0.6255, balanced_accuracy: 0.5028}
n170_3ch:
  erp_xttn: {auroc: 0.7158, balanced_accuracy: 0.6405}
  eegnet: {auroc: 0.7256, balanced_accuracy: 0.6408}
  xdawn_rg: {auroc: 0.7429, balanced_accuracy: 0.6650}
n170_full:
  erp_xttn: {auroc: 0.7332, balanced_accuracy: 0.6597}
  eegnet: {auroc: 0.7574, balanced_accuracy: 0.6780}
  xdawn_rg: {auroc: 0.7931, balanced_accuracy: 0.7105}
n2pc_3ch:
  erp_xttn: {auroc: 0.6411, balanced_accuracy: 0.5937}
  eegnet: {auroc: 0.6499, balanced_accuracy: 0.6011}
  xdawn_rg: {auroc: 0.6487, balanced_accuracy: 0.6006}
n2pc_full:
  erp_xttn: {auroc: 0.6694, balanced_accuracy: 0.6156}
  eegnet: {auroc: 0.6990, balanced_accuracy: 0.6382}
  xdawn_rg: {auroc: 0.6718, balanced_accuracy: 0.6137}
n400_3ch:
  erp_xttn: {auroc: 0.5714, balanced_accuracy: 0.5565}
  eegnet: {auroc: 0.5829, balanced_accuracy: 0.5656}
  xdawn_rg: {auroc: 0.5797, balanced_accuracy: 0.5544}
n400_full:
  erp_xttn: {auroc: 0.7393, balanced_accuracy: 0.6625}
  eegnet: {auroc: 0.7599, balanced_accuracy: 0.6887}
  xdawn_rg: {auroc: 0.7119, balanced_accuracy: 0.6506}
p300_3ch:
  erp_xttn: {auroc: 0.6910, balanced_accuracy: 0.6277}
  eegnet: {auroc: 0.7200, balanced_accuracy: 0.6396}
  xdawn_rg: {auroc: 0.6601, balanced_accuracy: 0.5116}
p300_full:
  erp_xttn: {auroc: 0.7323, balanced_accuracy: 0.6573}
  eegnet: {auroc: 0.7757, balanced_accuracy: 0.6933}
  xdawn_rg: {auroc: 0.7222, balanced_accuracy: 0.5770}

# Nørskov et al. (2025). Their "1" and "5" very likely mean 2 and 6 trials. Which DTW they used is not known.
erp_core_few_trial:
  eeg2erp: {r2_1: 0.05, r2_5: 0.317, r2_10%: 0.361, r2_100%: 0.477}
  average: {r2_1: -16.966, r2_5: -3.821, r2_10%: -1.93, r2_100%: 0.344}
  tanh: {r2_1: -16.966, r2_5: -2.341, r2_10%: -1.096, r2_100%: 0.471}
  template: {r2_1: 0.0171, r2_5: 0.0171, r2_10%: 0.0171, r2_100%: 0.0171}
faces_eeg_few_trial:
  eeg2erp: {r2_1: 0.163, r2_5: 0.267, r2_10%: 0.332, r2_100%: 0.385}
  average: {r2_1: -8.076, r2_5: -2.197, r2_10%: -0.48, r2_100%: 0.628}
  tanh: {r2_1: -8.076, r2_5: -2.087, r2_10%: -0.423, r2_100%: 0.644}
  template: {r2_1: 0.193, r2_5: 0.193, r2_10%: 0.193, r2_100%: 0.193}
faces_meg_few_trial:
  eeg2erp: {r2_1: 0.136, r2_5: 0.197, r2_10%: 0.218, r2_100%: 0.278}
  average: {r2_1: -8.786, r2_5: -2.43, r2_10%: -0.658, r2_100%: 0.555}
  tanh: {r2_1: -8.786, r2_5: -2.462, r2_10%: -0.672, r2_100%: 0.567}
  template: {r2_1: 0.031, r2_5: 0.031, r2_10%: 0.031, r2_100%: 0.031}
