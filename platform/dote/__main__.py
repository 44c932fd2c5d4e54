import sys

from dote.cli.main import main

sys.exit(main())
