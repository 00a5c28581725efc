from pycaw.cli import main

main()
