import sys

from deploy.operate.containers import bytecode

if __name__ == "__main__":
    bytecode.use()

    from deploy.operate.containers.entry import main

    main(sys.argv[1:])
