from sps_cli.cli.main import main

main()
