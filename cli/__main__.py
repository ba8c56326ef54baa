from ndescope.cli import main

raise SystemExit(main())
