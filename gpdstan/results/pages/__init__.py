"""What every HTML page is made of, and the page of one forecast."""
