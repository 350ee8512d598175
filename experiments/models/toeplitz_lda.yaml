# LDA with a block-Toeplitz covariance, a quick linear baseline.
model: {class_path: ToeplitzLDA}
