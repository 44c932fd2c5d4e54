"""The price model: a forecaster shared by all pairs, then rounds that price links and move traffic."""
