"""Add what is new in the interface to the record of promises: python -m tests.interface"""

import contextlib
import sys
import tempfile

from tests.interface.json_keys import json_keys
from tests.interface.promises import breaks, promised, record
from tests.interface.surface import surface

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    current = surface() | json_keys()
if broken := breaks(promised(), current):
    sys.exit("\n".join(["Nothing was recorded, because this would break programs:", *broken]))
record(current)
