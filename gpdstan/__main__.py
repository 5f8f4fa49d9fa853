"""``python -m gpdstan``."""

from gpdstan.cli.main import main

if __name__ == "__main__":
    main()
