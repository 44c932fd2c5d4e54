"""The records of the built-in models. They import PyTorch only when a model is built."""
