from traitleap.main import main

main()
