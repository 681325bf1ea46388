from openmm_tss.cli.main import main

main()
