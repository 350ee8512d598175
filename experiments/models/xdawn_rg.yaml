# xDAWN covariances in Riemannian geometry, with logistic regression.
model: {class_path: XdawnRG}
