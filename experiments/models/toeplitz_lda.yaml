# LDA with a block-Toeplitz covariance, the strongest simple baseline.
model: {class_path: ToeplitzLDA}
