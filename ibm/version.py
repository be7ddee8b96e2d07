VERSION = "0.2.0"
FORMAT_VERSION = 1  # of result files
