"""Our prices beside QuantLib's. No other package imports QuantLib."""
