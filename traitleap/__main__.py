from traitleap.cli import main

main()
