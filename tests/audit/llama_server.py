"""llama.cpp's own server, as the package xllamacpp ships it, until it is killed."""

import argparse
import threading

import xllamacpp


def main():
    parser = argparse.ArgumentParser()
    for name in ("model", "--host", "--port"):
        parser.add_argument(name)
    args = parser.parse_args()
    options = xllamacpp.CommonParams()
    options.model.path, options.hostnames, options.port = args.model, [args.host], int(args.port)
    options.n_ctx, options.n_parallel = 2048, 4
    options.cpuparams.n_threads = options.cpuparams_batch.n_threads = 1
    server = xllamacpp.Server(options)
    print(server.listening_address, flush=True)
    threading.Event().wait()


if __name__ == "__main__":
    main()
