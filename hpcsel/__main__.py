"""`python -m hpcsel`."""

from hpcsel.cli import main

if __name__ == "__main__":
    main()
