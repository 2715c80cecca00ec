"""The numerical core: PANOC and distance queries in C, and the CasADi model behind them."""
