"""The distributions of a value given the past. `registry` lists them."""
