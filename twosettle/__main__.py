from twosettle.cli import main

main()
