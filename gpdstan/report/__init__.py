"""Self-contained HTML pages for people who were not at the keyboard."""
