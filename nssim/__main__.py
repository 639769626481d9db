"""`python -m nssim`, which is the same as the command."""

from nssim.cli import main

if __name__ == "__main__":
    main()
