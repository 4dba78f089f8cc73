from feedercast.cli import main

main()
