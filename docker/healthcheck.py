"""The image's health check: exit with 0 when the service beside it is ready."""

import os
import sys
from http import HTTPStatus
from http.client import HTTPConnection

# Unlike urllib, this ignores any proxy in the environment.
connection = HTTPConnection("127.0.0.1", int(os.environ["MMACCESS_PORT"]), timeout=4)
try:
    connection.request("GET", "/readyz")
    answer = connection.getresponse()
except OSError as error:
    sys.exit(f"The service does not answer: {error}")
if answer.status != HTTPStatus.OK:
    sys.exit(answer.read().decode())
