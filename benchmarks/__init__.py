"""dcnep beside the stock tools, on the same work. Run `python -m benchmarks`."""
