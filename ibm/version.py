VERSION = "0.1.0"
FORMAT_VERSION = 1  # of result files
