"""`python -m miocp`."""

from miocp.cli import main

raise SystemExit(main())
