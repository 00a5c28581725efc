"""The Conditional Autoregressive Wishart models."""
