"""The one model of claim rates and costs, which forecasts, prices, spares and signal sizes all read."""
