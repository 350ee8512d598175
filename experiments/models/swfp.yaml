# Spatially weighted FLD-PCA.
model: {class_path: SWFP}
