# SWFP: samples weighted by Fisher discriminants, then PCA and another discriminant.
model: {class_path: SWFP}
