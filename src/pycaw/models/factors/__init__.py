"""The matrix factor model, X(t) = A F(t) A' + Sigma_0, with any model on the factors."""
