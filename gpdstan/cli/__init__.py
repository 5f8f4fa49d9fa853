"""The gpdstan command. Heavy libraries are imported only once a command runs."""
