from ader_stream.cli import main

main()
