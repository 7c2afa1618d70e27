import sys

from itrstat._cli import main

if __name__ == "__main__":
    sys.exit(main())
