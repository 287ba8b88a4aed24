from r4ts.cli.app import main

main()
