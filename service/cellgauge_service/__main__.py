from cellgauge_service.cli.app import main

main()
