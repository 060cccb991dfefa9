"""Ways to combine the members' forecasts."""
