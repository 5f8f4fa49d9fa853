"""Compare samplers and models, backtest, score and choose."""
