"""`python -m hil`, for machines where scripts are not on the path."""

from hil.app.cli.main import main

if __name__ == "__main__":
    main()
