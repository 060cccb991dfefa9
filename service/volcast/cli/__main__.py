"""python -m volcast.cli"""

from volcast.cli.main import main

if __name__ == "__main__":
    main()
