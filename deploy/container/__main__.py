import sys

from deploy.container import bytecode

if __name__ == "__main__":
    bytecode.use()

    from deploy.container.entry import main

    main(sys.argv[1:])
