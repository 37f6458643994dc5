"""From fractional trades to whole lots, for backtests and trade lists alike."""
