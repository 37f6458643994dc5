"""Where market data comes from: files, Yahoo Finance and samples, and the inputs beside the prices."""
