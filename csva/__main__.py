from csva.cli.main import main

main()
