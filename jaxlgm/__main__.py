from jaxlgm.cli.main import main

main()
