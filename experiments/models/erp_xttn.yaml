# ERP-XTTN: attention from each stretch of a trial to prototypes of the difference wave.
model: {class_path: ERPXTTN}
trainer: {gradient_clip_val: 1.0}
