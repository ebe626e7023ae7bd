from romassim.cli import main

main()
