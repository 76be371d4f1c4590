import sys

from rulmon.cli import main

sys.exit(main())
