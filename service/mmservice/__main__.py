"""`python -m mmservice`: the service, set up by its MMACCESS_ variables alone."""

import sys

from mmcore.errors import MmaccessError
from mmservice.server import serve
from mmservice.settings import load_settings

if __name__ == "__main__":
    try:
        serve(load_settings())
    except MmaccessError as error:
        sys.exit(f"Error: {error}")
