from mscrt_core.cli import main

main(prog_name="mscrt")
