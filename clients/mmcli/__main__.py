import sys

from mmcli import main

if __name__ == "__main__":
    sys.exit(main())
