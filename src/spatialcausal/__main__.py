from spatialcausal.cli import main

main()
