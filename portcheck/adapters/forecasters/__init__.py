"""The models of forecasting libraries. A file is imported when its library is first met."""
