"""The structural INGARCH model: levels, a trend, seasons and days."""
