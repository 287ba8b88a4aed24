"""Time series: lags, windows, volatility, the fit of one window, forecasts and factors."""
